package linkserver_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A fixture is one link. Its server has the services "mine" and "other", and a hello selects the first.
type fixture struct {
	t        *testing.T
	side     keys.Side
	gateway  ssh.Signer
	socket   net.Conn   // the gateway's end
	accepted chan error // what Accept returned
	hellos   atomic.Int32
	served   atomic.Int32 // channels and requests
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newKey(t *testing.T) ssh.Signer {
	_, key, err := ed25519.GenerateKey(nil)
	check(t, err)
	signer, err := ssh.NewSignerFromKey(key)
	check(t, err)
	return signer
}

func socketPair(t *testing.T) (near, far net.Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	near, err = net.Dial("tcp", l.Addr().String())
	check(t, err)
	far, err = l.Accept()
	check(t, err)
	return near, far
}

func newFixture(t *testing.T) *fixture {
	near, far := socketPair(t)
	return serve(t.Context(), t, near, far)
}

func serve(ctx context.Context, t *testing.T, near, far net.Conn) *fixture {
	f := &fixture{t: t, gateway: newKey(t), socket: near, accepted: make(chan error, 1)}
	f.side = keys.Side{Token: "sandbox", Key: []byte("the side's key"), Gateway: f.gateway.PublicKey().Marshal()}
	t.Cleanup(func() { _ = near.Close() })
	mine := f.service("mine")
	go func() {
		_, err := linkserver.New(f.side, time.Minute).Accept(ctx, far, func(_ ssh.Conn, hello protocol.Hello) (*linkserver.Service, error) {
			if f.hellos.Add(1); hello.Session == nil {
				return nil, errors.New("no session")
			}
			return mine, nil
		}, mine, f.service("other"))
		f.accepted <- err
	}()
	return f
}

func (f *fixture) service(name string) *linkserver.Service {
	return &linkserver.Service{
		Channels: map[string]func(ssh.NewChannel){name: func(open ssh.NewChannel) {
			f.served.Add(1)
			if channel, _, err := open.Accept(); err == nil {
				_, _ = io.WriteString(channel, "a\nb")
				_, _ = channel.SendRequest("exit-status", false, make([]byte, 4))
				_ = channel.Close()
			}
		}},
		Requests: map[string]func(*ssh.Request) (bool, []byte){name: func(request *ssh.Request) (bool, []byte) {
			f.served.Add(1)
			return true, request.Payload
		}},
	}
}

func (f *fixture) open() *link.Conn {
	conn, err := link.Open(f.t.Context(), f.socket, f.side, f.gateway, protocol.Hello{Session: new(protocol.Session)})
	check(f.t, errors.Join(err, <-f.accepted))
	return conn
}

// handshake goes as far as the hello.
func (f *fixture) handshake(config ssh.Config, auth ...ssh.AuthMethod) (ssh.Conn, error) {
	check(f.t, f.side.Greet(f.socket, time.Now()))
	conn, _, _, err := ssh.NewClientConn(f.socket, "", &ssh.ClientConfig{
		Config: config, User: "gateway", Auth: auth, HostKeyCallback: ssh.FixedHostKey(f.side.HostKey().PublicKey()),
	})
	return conn, err
}

func (f *fixture) wantRefused(reason string, hellos int32) {
	f.t.Helper()
	if err := <-f.accepted; err == nil || !strings.Contains(err.Error(), reason) {
		f.t.Errorf("Accept returned %v, want %q", err, reason)
	}
	if f.hellos.Load() != hellos || f.served.Load() != 0 {
		f.t.Errorf("%d hellos and %d other calls reached the handlers", f.hellos.Load(), f.served.Load())
	}
}

func TestOnlyTheGatewayIsAuthenticated(t *testing.T) {
	for name, auth := range map[string][]ssh.AuthMethod{
		"wrong key": {ssh.PublicKeys(newKey(t))}, "no key": nil, "password": {ssh.Password("")},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			if _, err := f.handshake(ssh.Config{}, auth...); err == nil || !strings.Contains(err.Error(), "unable to authenticate") {
				t.Fatalf("got %v, want a failed authentication", err)
			}
			f.wantRefused("no auth passed", 0)
		})
	}
}

func TestNSSH1ComesFirst(t *testing.T) {
	f := newFixture(t)
	wrong := f.side
	wrong.Key = []byte("another key")
	if _, err := link.Open(t.Context(), f.socket, wrong, f.gateway, protocol.Hello{}); !errors.Is(err, keys.ErrRefused) {
		t.Errorf("got %v, want a refusal", err)
	}
	f.wantRefused("signature", 0)
}

func TestOtherAlgorithmsAreRefused(t *testing.T) {
	for _, config := range []ssh.Config{{Ciphers: []string{ssh.CipherAES256GCM}}, {KeyExchanges: []string{ssh.KeyExchangeECDHP256}}} {
		f := newFixture(t)
		if _, err := f.handshake(config, ssh.PublicKeys(f.gateway)); err == nil {
			t.Fatalf("%+v was accepted", config)
		}
		f.wantRefused("", 0)
	}
}

func TestNothingIsServedBeforeTheHello(t *testing.T) {
	f := newFixture(t)
	conn, err := f.handshake(ssh.Config{}, ssh.PublicKeys(f.gateway))
	check(t, err)
	if _, _, err := conn.OpenChannel("mine", nil); err == nil {
		t.Error("a channel was opened")
	}
	_, _, _ = conn.SendRequest("mine", false, nil)
	if ok, _, _ := conn.SendRequest(protocol.HelloRequest, true, []byte(`{"session":{}}`)); ok {
		t.Error("a late hello was accepted")
	}
	f.wantRefused("did not start with a hello", 0)
	_ = conn.Wait()
}

func TestARefusedHelloTellsTheGatewayWhy(t *testing.T) {
	f := newFixture(t)
	if _, err := link.Open(t.Context(), f.socket, f.side, f.gateway, protocol.Hello{}); err == nil || !strings.Contains(err.Error(), "no session") {
		t.Errorf("got %v, want the reason", err)
	}
	f.wantRefused("no session", 1)
}

func TestAMalformedHelloEndsTheLink(t *testing.T) {
	f := newFixture(t)
	conn, err := f.handshake(ssh.Config{}, ssh.PublicKeys(f.gateway))
	check(t, err)
	if ok, _, err := conn.SendRequest(protocol.HelloRequest, true, []byte("{")); ok || err != nil {
		t.Errorf("got %v, %v, want a refusal", ok, err)
	}
	f.wantRefused("JSON", 0)
	_ = conn.Wait()
}

func TestOnlyTheSelectedServiceIsServed(t *testing.T) {
	f := newFixture(t)
	conn := f.open()
	for _, name := range []string{"other", "unknown", "default", "session", protocol.HelloRequest} {
		if ok, _, err := conn.SendRequest(name, true, []byte(`{"session":{}}`)); ok || err != nil {
			t.Errorf("request %s: got %v, %v", name, ok, err)
		}
		_, _, err := conn.OpenChannel(name, nil)
		if refusal, ok := errors.AsType[*ssh.OpenChannelError](err); !ok || refusal.Reason != ssh.UnknownChannelType {
			t.Errorf("channel %s: got %v", name, err)
		}
	}
	if ok, reply, err := conn.SendRequest("mine", true, []byte("echo")); !ok || string(reply) != "echo" {
		t.Errorf("got %v, %q, %v", ok, reply, err)
	}
	if f.hellos.Load() != 1 || f.served.Load() != 1 {
		t.Errorf("%d hellos and %d other calls reached the handlers", f.hellos.Load(), f.served.Load())
	}
}

func TestABarrierPrecedesTheExitStatus(t *testing.T) {
	channel, requests, err := newFixture(t).open().OpenChannel("mine", nil)
	check(t, err)
	if output, _ := io.ReadAll(channel); string(output) != "a\nb" {
		t.Errorf("got %q", output)
	}
	first, second := <-requests, <-requests
	if first.Type != link.BarrierRequest || string(first.Payload) != string(ssh.Marshal(link.Barrier{Stdout: 3})) || second.Type != "exit-status" {
		t.Errorf("got %+v, then %+v", first, second)
	}
}

func TestTheHandshakeTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		f := serve(t.Context(), t, near, far)
		check(t, f.side.Greet(near, time.Now()))
		f.wantRefused(context.DeadlineExceeded.Error(), 0)
	})
}

func TestTheCallersDeadlineHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		check(t, far.SetDeadline(time.Now().Add(time.Second)))
		f := serve(t.Context(), t, near, far)
		check(t, f.side.Greet(near, time.Now()))
		f.wantRefused(os.ErrDeadlineExceeded.Error(), 0)
	})
}

func TestTheContextBoundsOnlyTheHandshake(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	near, far := socketPair(t)
	waiting := serve(ctx, t, near, far)
	_, err := waiting.handshake(ssh.Config{}, ssh.PublicKeys(waiting.gateway))
	check(t, err)
	near, far = socketPair(t)
	open := serve(ctx, t, near, far).open()

	cancel()
	waiting.wantRefused(context.Canceled.Error(), 0)
	if ok, _, err := open.SendRequest("mine", true, nil); !ok {
		t.Errorf("the open link was not served: %v", err)
	}
}
