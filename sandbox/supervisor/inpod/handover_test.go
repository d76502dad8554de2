package inpod

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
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
	listener, ticket, settled, ended := listen(t), ring.Side("pod", "ticket"), make(chan string, 2), make(chan error, 1)
	go func() {
		_, err := AwaitBoot(t.Context(), listener, ticket, func(boot protocol.Boot) error { settled <- boot.User; return nil })
		ended <- err
	}()
	open := func(ticket keys.Side, gateway ssh.Signer) (Handover, error) {
		return OpenHandover(t.Context(), dial(t, listener), ticket, gateway)
	}

	conn := dial(t, listener)
	_, _ = io.WriteString(conn, Ping)
	if answer, err := io.ReadAll(conn); string(answer) != Waiting {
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
	if err := first.Check("no address"); err == nil {
		t.Error("a check that could not be made has passed")
	}
	check(t, errors.Join(first.Boot(protocol.Boot{User: "alice"}), <-ended))
	if err := second.Boot(protocol.Boot{User: "bob"}); err == nil || <-settled != "alice" || len(settled) > 0 {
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

func TestWitnessEndsWithoutPings(t *testing.T) {
	listener := listen(t)
	check(t, AwaitReach(listener.Addr().String()))
	check(t, BeWitness(listener, time.Millisecond))
}
