package link

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"syscall"
	"testing"
	"testing/iotest"
	"time"
)

func loopback(t *testing.T) (near, far net.Conn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if near, err = net.Dial("tcp", listener.Addr().String()); err == nil {
		far, err = listener.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = near.Close(), far.Close() })
	return near, far
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// edgeSize picks among the sizes at which a read or write changes its way.
func edgeSize(random *rand.Rand) int {
	edges := []int{2, idleBuffer, sshBuffer, 32 << 10, batchSize}
	return edges[random.IntN(len(edges))] + random.IntN(3) - 1
}

func TestBatchedDeliversAllBeforeASmallWriteDespiteClose(t *testing.T) {
	near, far := loopback(t)
	writer, reader := Batched(RawConn(near)), Batched(RawConn(far))
	want := noise(4 << 20) // too little to count as a bulk transfer
	go func() {
		defer writer.Close()
		random, last := rand.New(rand.NewPCG(1, 1)), len(want)-1
		for rest := want[:last]; len(rest) > 0; {
			n, err := writer.Write(rest[:min(edgeSize(random), len(rest))])
			if rest = rest[n:]; err != nil {
				return
			}
		}
		_, _ = writer.Write(want[last:])
	}()
	var got []byte
	for random, buffer := rand.New(rand.NewPCG(2, 2)), make([]byte, batchSize+1); ; {
		n, err := reader.Read(buffer[:edgeSize(random)])
		if got = append(got, buffer[:n]...); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("got %d bytes that differ from the %d sent", len(got), len(want))
	}
}

func TestBatchedHoldsBackAWriterWhosePeerStalls(t *testing.T) {
	near, far := net.Pipe()
	conn, accepted := Batched(near), make(chan int)
	go func() {
		total := 0
		for total < 100*batchSize {
			n, err := conn.Write(make([]byte, sshBuffer))
			if total += n; err != nil {
				break
			}
		}
		accepted <- total
	}()
	_, _ = far.Read(make([]byte, 1))
	_ = conn.Close()
	// One batch under way, one queued, and one that may slip in before the failure is seen.
	if total := <-accepted; total > 3*batchSize {
		t.Errorf("it accepted %d bytes that nobody read", total)
	}
	if _, err := conn.Write([]byte{1}); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a later write got %v, want the earlier failure", err)
	}
}

func TestRawIOKeepsDeadlinesAndErrors(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer w.Close()
	_ = r.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := RawIO(r).Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read past its deadline got %v", err)
	}
	_ = r.Close()
	if n, err := RawIO(w).Write([]byte{1}); n != 0 || !errors.Is(err, syscall.EPIPE) {
		t.Errorf("a write without a reader got %d, %v", n, err)
	}
}

// bursts reads like a stream whose pace keeps changing.
type bursts struct {
	io.Reader
	random *rand.Rand
}

func (b bursts) Read(p []byte) (int, error) {
	return b.Reader.Read(p[:min(len(p), edgeSize(b.random))])
}

type closedChannel struct{}

func (closedChannel) Write([]byte) (int, error) { return 0, io.EOF }

func TestPump(t *testing.T) {
	want := noise(4 << 20)
	var got bytes.Buffer
	if err := Pump(&got, iotest.DataErrReader(bytes.NewReader(want[:700]))); err != nil || !bytes.Equal(got.Bytes(), want[:700]) {
		t.Errorf("with EOF beside the last bytes: %d bytes, %v", got.Len(), err)
	}
	got.Reset()
	if err := Pump(&got, bursts{bytes.NewReader(want), rand.New(rand.NewPCG(3, 3))}); err != nil || !bytes.Equal(got.Bytes(), want) {
		t.Errorf("at a changing pace: %d bytes, %v", got.Len(), err)
	}
	if err := Pump(closedChannel{}, bytes.NewReader(want)); err == nil {
		t.Error("a closed destination passed for the end of the source")
	}
}
