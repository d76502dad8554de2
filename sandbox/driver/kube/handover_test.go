package kube

import (
	"errors"
	"io"
	"net"
	"runtime"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T) *net.TCPListener {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func dial(t *testing.T, listener net.Listener) net.Conn {
	conn, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestHandover(t *testing.T) {
	ring, ringErr := keys.LoadRing(t.TempDir())
	other, otherErr := keys.LoadRing(t.TempDir())
	check(t, errors.Join(ringErr, otherErr))
	listener, ticket, booted, ended := listen(t), ring.Side("pod", "ticket"), make(chan string, 2), make(chan error, 1)
	go func() {
		_, err := inpod.AwaitBoot(t.Context(), listener, ticket, func(boot protocol.Boot) error { booted <- boot.User; return nil })
		ended <- err
	}()
	open := func(ticket keys.Side, gateway ssh.Signer) (handoverLink, error) {
		return openHandover(t.Context(), dial(t, listener), ticket, gateway)
	}

	conn := dial(t, listener)
	_, _ = io.WriteString(conn, podproto.Ping)
	if answer, err := io.ReadAll(conn); string(answer) != podproto.Waiting {
		t.Errorf("a ping got %q, %v", answer, err)
	}
	if _, err := open(ring.Side("other", "ticket"), ring.Link); !errors.Is(err, keys.ErrRefused) {
		t.Errorf("another pod's ticket gave %v", err)
	}
	if _, err := open(ticket, other.Link); err == nil {
		t.Error("the ticket was enough without the gateway's key")
	}

	first, firstErr := open(ticket, ring.Link)
	second, secondErr := open(ticket, ring.Link)
	check(t, errors.Join(firstErr, secondErr))
	if err := first.check("no address"); err == nil {
		t.Error("a check that could not be made has passed")
	}
	check(t, errors.Join(first.boot(protocol.Boot{User: "alice"}), <-ended))
	if err := second.boot(protocol.Boot{User: "bob"}); err == nil || <-booted != "alice" || len(booted) > 0 {
		t.Error("the pod took a second key")
	}

	next := dial(t, listener)
	accepted, err := listener.Accept()
	check(t, err)
	defer accepted.Close()
	if accepted.RemoteAddr().String() != next.LocalAddr().String() {
		t.Error("the supervisor did not get the next connection")
	}
}

// Without a check between them, the key can arrive before the pod's end has returned from the link's handshake.
func TestHandoverRightAfterTheHello(t *testing.T) {
	ring, err := keys.LoadRing(t.TempDir())
	check(t, err)
	ticket := ring.Side("pod", "ticket")
	for range 200 {
		listener, ended := listen(t), make(chan error, 1)
		go func() {
			_, err := inpod.AwaitBoot(t.Context(), listener, ticket, func(protocol.Boot) error { runtime.Gosched(); return nil })
			ended <- err
		}()
		handover, err := openHandover(t.Context(), dial(t, listener), ticket, ring.Link)
		check(t, err)
		check(t, errors.Join(handover.boot(protocol.Boot{}), <-ended, listener.Close()))
		_ = handover.conn.Close()
	}
}
