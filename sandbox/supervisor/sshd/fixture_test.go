//go:build linux

package sshd_test

import (
	"bufio"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

// A fixture is a Server in the test's process. A process has one reaper, so no test is parallel.
type fixture struct {
	t      *testing.T
	server *sshd.Server
	login  sshd.Login
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	server, login, err := newServer(t.TempDir())
	check(t, err)
	t.Cleanup(server.Reaper.Close)
	return &fixture{t, server, login}
}

// A client is one link. Its leave returns once the Connection is closed.
type client struct {
	*ssh.Client
	t     *testing.T
	leave func()
}

func (f *fixture) connect() *client { return f.connectAs("SSH-2.0-Go") }

func (f *fixture) connectAs(version string) *client {
	t := f.t
	t.Helper()
	_, key := newKey(t)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = l.Close() }()
	side := keys.Side{Token: "sandbox", Key: []byte("the side's key"), Gateway: key.PublicKey().Marshal()}
	login := f.login
	var serving sync.WaitGroup
	serving.Go(func() {
		if socket, err := l.Accept(); err == nil {
			f.serve(socket, side, login)
		}
	})
	socket, err := net.Dial("tcp", l.Addr().String())
	check(t, err)
	conn, err := link.Open(t.Context(), socket, side, key, protocol.Hello{Session: &protocol.Session{ClientVersion: version}})
	check(t, err)
	c := &client{ssh.NewClient(conn, conn.Channels, conn.Requests), t, func() {
		_ = conn.Close()
		serving.Wait()
	}}
	t.Cleanup(c.leave)
	return c
}

func (f *fixture) serve(socket net.Conn, side keys.Side, login sshd.Login) {
	c := f.server.NewConnection()
	defer c.Close()
	service := c.Service()
	conn, err := linkserver.New(side, time.Minute).Accept(f.t.Context(), socket, func(conn ssh.Conn, hello protocol.Hello) (*linkserver.Service, error) {
		login.ClientVersion = hello.Session.ClientVersion
		c.Start(conn, login)
		return service, nil
	}, service)
	if err == nil {
		_ = conn.Wait()
	}
}

// A session is a bare channel, on which a test can send any request.
type session struct {
	ssh.Channel
	t      *testing.T
	reqs   <-chan *ssh.Request
	stdout *bufio.Reader
}

func (c *client) session() *session {
	c.t.Helper()
	channel, reqs, err := c.OpenChannel("session", nil)
	check(c.t, err)
	return &session{channel, c.t, reqs, bufio.NewReader(channel)}
}

func (c *client) request(name string, payload []byte) bool {
	c.t.Helper()
	ok, _, err := c.SendRequest(name, true, payload)
	check(c.t, err)
	return ok
}

func (s *session) request(name string, payload []byte) bool {
	s.t.Helper()
	ok, err := s.SendRequest(name, true, payload)
	check(s.t, err)
	return ok
}

func (s *session) must(name string, payload []byte) *session {
	s.t.Helper()
	if !s.request(name, payload) {
		s.t.Fatalf("%s was refused", name)
	}
	return s
}

func (s *session) exec(command string) *session {
	s.t.Helper()
	return s.must("exec", texts(command))
}

func (s *session) line() string {
	s.t.Helper()
	line, err := s.stdout.ReadString('\n')
	check(s.t, err)
	return line
}

func (s *session) output() string { return readAll(s.t, s.stdout) }

// exit waits for the channel to close, and returns the last request that came.
func (s *session) exit() (last string) {
	for req := range s.reqs {
		last = req.Type + string(req.Payload)
	}
	return last
}

func exitStatus(code uint32) string { return "exit-status" + string(numbers(code)) }

func exitSignal(name string) string {
	return "exit-signal" + string(texts(name)) + "\x00" + string(texts("", ""))
}

func ptyRequest(modes string) []byte {
	return append(append(texts("vt100"), numbers(80, 24, 0, 0)...), texts(modes)...)
}

func texts(values ...string) (payload []byte) {
	for _, v := range values {
		payload = append(payload, ssh.Marshal(struct{ V string }{v})...)
	}
	return payload
}

func numbers(values ...uint32) (payload []byte) {
	for _, v := range values {
		payload = append(payload, ssh.Marshal(struct{ V uint32 }{v})...)
	}
	return payload
}

func readAll(t *testing.T, r io.Reader) string {
	t.Helper()
	text, err := io.ReadAll(r)
	check(t, err)
	return string(text)
}
