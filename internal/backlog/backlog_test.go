package backlog

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
)

// pair is a metered server and its client, over loopback.
type pair struct {
	*testing.T
	server  *Conn
	offered <-chan ssh.NewChannel
	client  ssh.Conn
	reports atomic.Int32
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func connect(t *testing.T, budgets *Budgets, user string) *pair {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	host := must(ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))))
	p := &pair{T: t}
	var dial sync.WaitGroup
	dial.Go(func() {
		p.client = must(ssh.Dial("tcp", listener.Addr().String(), &ssh.ClientConfig{HostKeyCallback: ssh.FixedHostKey(host.PublicKey())}))
	})
	config := &ssh.ServerConfig{NoClientAuth: true}
	config.AddHostKey(host)
	meter := NewMeter(must(listener.Accept()))
	conn, offered, requests, err := ssh.NewServerConn(meter, config)
	if err != nil {
		t.Fatal(err)
	}
	go ssh.DiscardRequests(requests)
	p.server, p.offered = budgets.Charge(user, conn, meter, func() { p.reports.Add(1) }), offered
	dial.Wait()
	t.Cleanup(func() { _, _ = p.server.Close(), p.client.Close() })
	return p
}

func (p *pair) tryOpen() (sender ssh.Channel, receiver *Channel, err error) {
	var accept sync.WaitGroup
	accept.Go(func() {
		if open, ok := p.server.Offer(<-p.offered); ok {
			channel, _, _ := open.Accept()
			receiver = channel.(*Channel)
		}
	})
	sender, _, err = p.client.OpenChannel("test", nil)
	accept.Wait()
	return sender, receiver, err
}

func (p *pair) open() (ssh.Channel, *Channel) {
	sender, receiver, err := p.tryOpen()
	if err != nil {
		p.Fatal(err)
	}
	return sender, receiver
}

// sync returns once the server has taken in all that the client sent.
func (p *pair) sync() {
	if _, _, err := p.client.SendRequest("sync", true, nil); err != nil {
		p.Fatal(err)
	}
}

func (p *pair) held() int {
	p.server.budget.mu.Lock()
	defer p.server.budget.mu.Unlock()
	return p.server.budget.held
}

var full = bytes.Repeat([]byte("0123456789abcdef"), window/16)

// fill sends a whole window and EOF on each of n new channels.
func (p *pair) fill(n int) (receivers []*Channel, sent func()) {
	var senders []ssh.Channel
	for range n {
		sender, receiver := p.open()
		senders, receivers = append(senders, sender), append(receivers, receiver)
	}
	var sending sync.WaitGroup
	sending.Go(func() {
		for _, sender := range senders {
			_, _ = sender.Write(full)
			_ = sender.CloseWrite()
		}
	})
	return receivers, sending.Wait
}

func readAll(t *testing.T, receivers []*Channel) (whole, stalled int) {
	for _, receiver := range receivers {
		switch got, err := io.ReadAll(receiver); {
		case errors.Is(err, ErrStalled):
			stalled++
		case err == nil && bytes.Equal(got, full):
			whole++
		default:
			t.Errorf("a channel gave %d bytes and %v", len(got), err)
		}
	}
	return whole, stalled
}

const fit = limit / window

func TestStalledChannelsAreClosedOverAllOfAUsersConnections(t *testing.T) {
	t.Parallel()
	var budgets Budgets
	pager, flood, bob := connect(t, &budgets, "alice"), connect(t, &budgets, "alice"), connect(t, &budgets, "bob")
	paged, sent := pager.fill(8)
	sent()
	pager.sync()
	bobs, sent := bob.fill(8)
	sent()

	flooded, sent := flood.fill(fit)
	sent()
	flood.sync()
	if held := flood.held(); held > limit+correctEvery {
		t.Errorf("alice holds %d MiB", held>>20)
	}
	if whole, stalled := readAll(t, flooded); stalled < 8 || whole < fit/2 || flood.reports.Load() != 1 {
		t.Errorf("of the flood's channels %d are whole and %d were closed, with %d reports", whole, stalled, flood.reports.Load())
	}
	if whole, _ := readAll(t, append(paged, bobs...)); whole != 16 {
		t.Errorf("only %d of the 16 channels beside the flood are whole", whole)
	}
}

func TestAPauseLosesNothingAndSparesAShell(t *testing.T) {
	var budgets Budgets
	flood, shell := connect(t, &budgets, "alice"), connect(t, &budgets, "alice")
	keyboard, program := shell.open()
	receivers, sent := flood.fill(fit + 8)
	flood.server.budget.mu.Lock()
	for r := range flood.server.meter.readers { // however slow the machine, none counts as stalled
		r.readAt = r.readAt.Add(time.Hour)
	}
	flood.server.budget.mu.Unlock()
	for flood.held() <= limit {
		must(keyboard.Write([]byte("k")))
		must(program.Read(make([]byte, 1)))
	}
	must(keyboard.Write([]byte("k")))
	must(program.Read(make([]byte, 1)))
	if held := flood.held(); held <= limit || held > limit+correctEvery {
		t.Errorf("the paused user holds %d bytes", held)
	}
	for i, receiver := range receivers {
		if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, full) {
			t.Errorf("channel %d gave %d bytes and %v", i, len(got), err)
		}
	}
	sent()
}

func TestSmallPacketsCountAtTheirRealSize(t *testing.T) {
	p := connect(t, new(Budgets), "alice")
	sender, _ := p.open()
	const packets = 40000
	for range packets {
		must(sender.Write([]byte{0}))
	}
	if p.sync(); p.held() < packets*framing {
		t.Errorf("%d packets of one byte count as %d bytes", packets, p.held())
	}
}

func TestWhatIsNotHeldDoesNotAddUp(t *testing.T) {
	for name, send := range map[string]func(*pair){
		"requests": func(p *pair) {
			for range 64 {
				_, _, _ = p.client.SendRequest("ignored", false, full[:maxPacket])
			}
		},
		"extended data": func(p *pair) {
			sender, receiver := p.open()
			go func() { _, _ = io.Copy(io.Discard, receiver) }()
			must(sender.Stderr().Write(full))
			must(sender.Stderr().Write(full))
		},
		"a channel that is closed unread": func(p *pair) {
			sender, receiver := p.open()
			must(sender.Write(full))
			p.sync()
			_ = receiver.Close()
			if n, err := receiver.Read(make([]byte, 1)); n != 0 || !errors.Is(err, io.EOF) {
				p.Errorf("after Close, Read gave %d and %v", n, err)
			}
			must(io.Copy(io.Discard, sender))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := connect(t, new(Budgets), "alice")
			for range 8 {
				send(p)
			}
			if p.sync(); p.held() > 2*window+correctEvery {
				t.Errorf("%d MiB are still counted", p.held()>>20)
			}
		})
	}
}

func TestAUsersChannelsAreLimited(t *testing.T) {
	var budgets Budgets
	first, second, bob := connect(t, &budgets, "alice"), connect(t, &budgets, "alice"), connect(t, &budgets, "bob")
	for range maxChannels - 1 {
		first.server.reserve()
	}
	_, last := second.open()
	_, _, err := second.tryOpen()
	if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); !ok || refusal.Reason != ssh.ResourceShortage {
		t.Errorf("a channel past the limit gave %v", err)
	}
	if _, _, err := second.server.OpenChannel("test", nil); err == nil {
		t.Error("the server opened a channel past the limit")
	}
	bob.open()
	_ = last.Close()
	second.open()
}
