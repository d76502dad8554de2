package console

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"charm.land/ssh"
	"go.uber.org/goleak"
	gossh "golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/session"
	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The payloads of requests.
type (
	text     struct{ Text string }
	variable struct{ Name, Value string }
	window   struct{ Cols, Rows, Width, Height uint32 }
	pty      struct {
		Term                      string
		Cols, Rows, Width, Height uint32
		Modes                     string
	}
)

var (
	xterm      = pty{Term: "xterm", Cols: 100, Rows: 30}
	hostKey, _ = gossh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// realConsole has the menu and the commands, on a store that holds only alice.
func realConsole(t *testing.T) func(*session.Session) {
	records, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "store"))
	check(t, err)
	t.Cleanup(func() { _ = records.Close() })
	check(t, records.Update(func(tx store.Tx) error {
		return tx.Users().Put(store.User{Name: "alice", Keys: []store.Key{{Fingerprint: "key"}}})
	}))
	log := slog.New(slog.DiscardHandler)
	ctl := control.New(control.Config{Store: records, Log: log})
	return func(client *session.Session) {
		Serve(client, Config{Control: ctl, HostKey: hostKey, Log: log, Address: "gateway:22"})
	}
}

// consoleRunning has run in place of the menu and every command.
func consoleRunning(run func(context.Context, *command.Call)) func(*session.Session) {
	return func(client *session.Session) {
		serve(client, hostKey, func(ssh.Handler) ssh.Handler {
			return func(s ssh.Session) {
				call, _ := Config{}.newCall(s)
				run(s.Context(), call)
			}
		})
	}
}

func untilCancelled(ctx context.Context, _ *command.Call) { <-ctx.Done() }

// testClient is alice's connection to a console.
type testClient struct {
	*gossh.Client
	t      *testing.T
	server *session.Session
}

func connect(t *testing.T, permits keys.Permits, console func(*session.Session)) testClient {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	server := &session.Session{
		Actor: control.Actor{User: "alice", Fingerprint: "key", Permits: permits}, LastRead: time.Now, DeadAfter: time.Hour, Drain: new(drain.Drain),
	}
	started, done := make(chan error, 1), make(chan struct{})
	go func() {
		defer close(done)
		config := &gossh.ServerConfig{NoClientAuth: true}
		config.AddHostKey(hostKey)
		var meter *backlog.Meter
		conn, err := listener.Accept()
		if err == nil {
			_ = conn.SetDeadline(time.Now().Add(time.Minute)) // a test that hangs fails instead
			meter = backlog.NewMeter(conn)
			server.Conn, server.Channels, server.Requests, err = gossh.NewServerConn(meter, config)
		}
		if err != nil {
			started <- err
			return
		}
		server.Metered = new(backlog.Budgets).Charge("alice", server.Conn.Conn, meter, func() {})
		server.Start(context.Background())
		close(started)
		console(server)
		server.AwaitChannels()
	}()
	client, err := gossh.Dial("tcp", listener.Addr().String(), &gossh.ClientConfig{User: "alice", HostKeyCallback: gossh.FixedHostKey(hostKey.PublicKey())})
	check(t, err)
	t.Cleanup(func() {
		_ = client.Close()
		<-done
	})
	check(t, <-started)
	return testClient{client, t, server}
}

// testChannel is the client's end of a session channel.
type testChannel struct {
	gossh.Channel
	t        *testing.T
	requests <-chan *gossh.Request
}

func (c testClient) open() testChannel {
	c.t.Helper()
	channel, requests, err := c.OpenChannel("session", nil)
	check(c.t, err)
	return testChannel{channel, c.t, requests}
}

func (c testChannel) expectReply(want bool, kind string, payload any) testChannel {
	c.t.Helper()
	var encoded []byte
	if payload != nil {
		encoded = gossh.Marshal(payload)
	}
	if got, err := c.SendRequest(kind, true, encoded); err != nil || got != want {
		c.t.Fatalf("the reply to %s is %v, want %v: %v", kind, got, want, err)
	}
	return c
}

func (c testChannel) granted(kind string, payload any) testChannel {
	c.t.Helper()
	return c.expectReply(true, kind, payload)
}

func (c testChannel) denied(kind string, payload any) testChannel {
	c.t.Helper()
	return c.expectReply(false, kind, payload)
}

func (c testChannel) exec(line string) testChannel {
	c.t.Helper()
	return c.granted("exec", text{line})
}

// readUntil consumes stdout up to the end of want.
func (c testChannel) readUntil(want string) {
	c.t.Helper()
	for seen, next := "", make([]byte, 1); !strings.HasSuffix(seen, want); seen += string(next) {
		if _, err := c.Read(next); err != nil {
			c.t.Fatalf("%q never came, only %q", want, seen)
		}
	}
}

// result's exit lists every status and signal that was sent.
type result struct{ stdout, stderr, exit string }

func (c testChannel) wait() result {
	stdout, _ := io.ReadAll(c)
	stderr, _ := io.ReadAll(c.Stderr())
	var exits []string
	for request := range c.requests {
		var status struct{ Status uint32 }
		var signal struct {
			Name string
			Rest []byte `ssh:"rest"`
		}
		if request.Type == "exit-status" && gossh.Unmarshal(request.Payload, &status) == nil {
			exits = append(exits, fmt.Sprint(status.Status))
		} else if request.Type == "exit-signal" && gossh.Unmarshal(request.Payload, &signal) == nil {
			exits = append(exits, signal.Name)
		}
	}
	return result{string(stdout), string(stderr), strings.Join(exits, " ")}
}

func (c testChannel) expect(want result) {
	c.t.Helper()
	if got := c.wait(); got != want {
		c.t.Errorf("got %q, want %q", got, want)
	}
}

// expectPart is expect for output that only has to contain what is wanted. An empty stream must be empty.
func (c testChannel) expectPart(want result) {
	c.t.Helper()
	has := func(got, want string) bool { return strings.Contains(got, want) && (want != "" || got == "") }
	if got := c.wait(); got.exit != want.exit || !has(got.stdout, want.stdout) || !has(got.stderr, want.stderr) {
		c.t.Errorf("got %q, want %q", got, want)
	}
}
