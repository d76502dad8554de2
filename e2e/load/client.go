//go:build linux

// Package load puts many clients, floods and stalled readers on a real gateway, and
// reads what that costs. Tests check its effects, and `make bench-scale` times them.
package load

import (
	"context"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/postern-ssh/postern/e2e/rig"
)

// A Site is a gateway under load, whose users all have alice's key.
type Site struct {
	*rig.Gateway
	t       testing.TB
	key     ssh.Signer
	hostKey ssh.HostKeyCallback
}

// Prepare returns a gateway with the repo api and with profiles, which Seed may fill before Start.
func Prepare(t testing.TB) *Site {
	g := rig.New(t, "--pprof", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "")).WithMetrics()
	return &Site{Gateway: g, t: t, key: rig.Of(ssh.ParsePrivateKey([]byte(rig.Read(t, g.Path("alice"))))).OK(t)}
}

// Start returns how long the gateway took to become ready.
func (s *Site) Start() time.Duration {
	began := time.Now()
	s.Gateway.Start()
	took := time.Since(began)
	s.Run("alice", "whoami").OK()
	s.hostKey = rig.Of(knownhosts.New(s.Path("known_hosts"))).OK(s.t)
	return took
}

// As runs a command with the stock client, and returns its output.
func (s *Site) As(login, command string) string {
	s.t.Helper()
	return s.Run(login, command, "-i", s.Path("alice")).OK()
}

// A Client costs far less than the stock one, and can stop reading.
type Client struct {
	*ssh.Client
	wire *wire
}

type wire struct {
	*net.TCPConn
	frozen sync.RWMutex
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.TCPConn.Read(p)
	w.frozen.RLock()
	defer w.frozen.RUnlock()
	return n, err
}

// Dial logs in.
func (s *Site) Dial(login string) (*Client, error) { return s.dial(new(net.Dialer), login, s.key) }

func (s *Site) dial(dialer *net.Dialer, login string, key ssh.Signer) (*Client, error) {
	conn, err := dialer.DialContext(s.t.Context(), "tcp", s.SSH)
	if err != nil {
		return nil, err
	}
	w := &wire{TCPConn: conn.(*net.TCPConn)}
	context.AfterFunc(s.t.Context(), func() { _ = conn.Close() })
	server, channels, requests, err := ssh.NewClientConn(w, s.SSH, &ssh.ClientConfig{
		User: login, Auth: []ssh.AuthMethod{ssh.PublicKeys(key)}, HostKeyCallback: s.hostKey,
	})
	if err != nil {
		return nil, fmt.Errorf("log in as %s: %w", login, err)
	}
	return &Client{ssh.NewClient(server, channels, requests), w}, nil
}

// dialNarrow leaves the kernel little room for what the client does not read. On loopback it would take megabytes.
func (s *Site) dialNarrow(login string) *Client {
	dialer := &net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) {
			_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 8<<10)
			_ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_MAXSEG, 1<<10)
		})
	}}
	return rig.Of(s.dial(dialer, login, s.key)).OK(s.t)
}

// freeze stops reading the socket, as a suspended laptop does.
func (c *Client) freeze() (thaw func()) {
	c.wire.frozen.Lock()
	return sync.OnceFunc(c.wire.frozen.Unlock)
}

// reset ends the connection as a client that crashes does.
func (c *Client) reset() error {
	_ = c.wire.SetLinger(0)
	return c.wire.Close()
}

// A Command is running, and nothing reads its output but its owner.
type Command struct {
	*ssh.Session
	In       io.WriteCloser
	Out      io.Reader
	problems rig.Output
}

// Problems returns what the command has printed on stderr so far.
func (c *Command) Problems() string { return c.problems.String() }

// Begin starts command, or with a terminal and no command the shell or the menu.
func (c *Client) Begin(command string, terminal bool) (_ *Command, err error) {
	run := new(Command)
	if run.Session, err = c.NewSession(); err != nil {
		return nil, err
	}
	run.In, _ = run.StdinPipe() // these fail only once it has started
	run.Out, _ = run.StdoutPipe()
	run.Stderr = &run.problems
	if terminal {
		if err := run.RequestPty("xterm-256color", 50, 200, nil); err != nil {
			return nil, err
		}
	}
	if command == "" {
		return run, run.Shell()
	}
	return run, run.Start(command)
}

// Expect reads until the output has had text, and fails if that takes too long.
func (c *Command) Expect(text string) error {
	defer time.AfterFunc(rig.Timeout, func() { _ = c.Close() }).Stop()
	var seen []byte
	for chunk := make([]byte, 512); !strings.Contains(string(seen[max(0, len(seen)-len(chunk)-len(text)):]), text); {
		n, err := c.Out.Read(chunk)
		if err != nil {
			return fmt.Errorf("never saw %q in %.2000q and %q: %w", text, seen, &c.problems, err)
		}
		seen = append(seen, chunk[:n]...)
	}
	return nil
}

// Echo sends a byte to a command that Hold began, and waits for it.
func (c *Command) Echo() error {
	if _, err := io.WriteString(c.In, "x"); err != nil {
		return err
	}
	return c.Expect("x")
}

// Hold opens a connection with one process in the workspace, which stays until the test ends.
func (s *Site) Hold(login string) (*Command, error) {
	c, err := s.Dial(login)
	if err != nil {
		return nil, err
	}
	cat, err := c.Begin("exec cat", false)
	if err != nil {
		return nil, err
	}
	return cat, cat.Echo()
}
