//go:build linux

package load

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"net"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/e2e/rig"
)

// A visit is what a client does between login and disconnect. One that aborts leaves it all running.
type visit struct {
	name, target string
	abort        bool
	do           func(*Client) error
}

func run(command, output string, terminal bool) func(*Client) error {
	return func(c *Client) error {
		started, err := c.Begin(command, terminal)
		if err != nil {
			return err
		}
		return errors.Join(started.Expect(output), started.Wait())
	}
}

func begin(command, output string, terminal bool) func(*Client) error {
	return func(c *Client) error {
		started, err := c.Begin(command, terminal)
		if err != nil {
			return err
		}
		return started.Expect(output)
	}
}

var visits = []visit{
	{"a command", "+api", false, run("cat README", "api.git", false)},
	{"a terminal", "+api", false, run("tty", "/dev/pts/", true)},
	{"a list", "", false, run("workspace list", "ready", false)},
	{"nothing", "+api", true, func(*Client) error { return nil }},
	{"output", "+api", true, begin("exec yes", "y\n", false)},
	{"a waiting terminal", "+api", true, begin("echo waiting; exec cat", "waiting", true)},
	{"a watch", "", true, begin("workspace watch api --tail 0", "ready", false)},
	{"the menu", "", true, func(c *Client) error {
		menu, err := c.Begin("", true)
		if err != nil {
			return err
		}
		_, _ = io.WriteString(menu.In, "\x1b[?62c") // a terminal's answer to the menu's first question
		return menu.Expect("PHASE")
	}},
	{"SFTP with an agent", "+api", true, func(c *Client) error {
		session, err := c.NewSession()
		if err != nil {
			return err
		}
		if ok, err := session.SendRequest("auth-agent-req@openssh.com", true, nil); !ok {
			return errors.Join(errors.New("the agent was refused"), err)
		}
		return session.RequestSubsystem("sftp")
	}},
	{"forwards both ways", "+api", true, func(c *Client) error {
		listener, err := c.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		if _, err := c.Dial("tcp", listener.Addr().String()); err != nil {
			return err
		}
		_, err = listener.Accept()
		return err
	}},
	{"a forward that the gate refuses", "+api", false, func(c *Client) error {
		if _, err := c.Dial("tcp", rig.PrivateName+":1"); !errors.As(err, new(*ssh.OpenChannelError)) {
			return errors.Join(errors.New("it was not refused"), err)
		}
		return nil
	}},
}

// Kinds is how many logins make one of each kind.
var Kinds = len(visits)

// Churn logs in that many times as a user whose workspace api is ready. Most of the clients
// disconnect in the middle of their work. Each round of kinds also has two connections that never get in.
func (s *Site) Churn(user string, logins int) {
	s.t.Helper()
	stranger := rig.Of(ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))).OK(s.t)
	clients, failed := errgroup.WithContext(s.t.Context())
	clients.SetLimit(8)
	for i := 0; i < logins && failed.Err() == nil; i++ {
		clients.Go(func() error { return s.visit(user, visits[i%Kinds]) })
		if i%Kinds == 0 {
			clients.Go(func() error { return s.failToLogIn(user, stranger) })
		}
	}
	rig.Check(s.t, clients.Wait())
}

func (s *Site) visit(user string, v visit) error {
	c, err := s.Dial(user + v.target)
	if err != nil {
		return err
	}
	if err := v.do(c); err != nil {
		return fmt.Errorf("%s: %w", v.name, err)
	} else if v.abort {
		return c.reset()
	}
	return c.Close()
}

// failToLogIn disconnects once in the middle of the handshake, and once after its key was refused.
func (s *Site) failToLogIn(user string, stranger ssh.Signer) error {
	conn, err := net.Dial("tcp", s.SSH)
	if err != nil {
		return err
	}
	_, _ = io.WriteString(conn, "SSH-2.0-leaving\r\n")
	_, err = conn.Read(make([]byte, 64))
	if _, refusal := s.dial(new(net.Dialer), user+"+api", stranger); refusal == nil {
		return errors.New("a stranger got in")
	}
	return errors.Join(err, conn.Close())
}
