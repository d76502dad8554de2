package drivertest

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// suite is what the steps of Run act through.
type suite struct {
	Subject
	driver Driver
	t      *testing.T
	ctx    context.Context
}

func (s *suite) check(errs ...error) {
	s.t.Helper()
	if err := errors.Join(errs...); err != nil {
		s.t.Fatal(err)
	}
}

func (s *suite) open() {
	var err error
	s.driver, err = s.Open(s.ctx)
	s.check(err)
}

func (s *suite) keys(id string) keys.Side {
	if volume, isAgent := (sandbox.Spec{ID: id}).Volume(); isAgent {
		return s.Ring.Side(volume, store.AgentSide)
	}
	return s.Ring.Side(id, store.PersonSide)
}

func (s *suite) start(id string) error {
	spec := sandbox.Spec{ID: id, Hostname: "box", Boot: protocol.Boot{Side: s.keys(id), User: "alice", Skew: 5 * time.Minute}, Confined: true}
	if _, isAgent := spec.Volume(); isAgent {
		spec.Boot.User = protocol.AgentUser
	}
	return s.driver.Start(s.ctx, spec, func(string) {})
}

func (s *suite) create(id string, wantMade bool) {
	s.t.Helper()
	if made, err := s.driver.Create(s.ctx, id); err != nil || made != wantMade {
		s.t.Fatalf("Create gave %v, %v; want %v", made, err, wantMade)
	}
}

func (s *suite) wantRunning(want ...string) {
	s.t.Helper()
	ids, err := s.driver.Running(s.ctx)
	if slices.Sort(ids); err != nil || !slices.Equal(ids, want) {
		s.t.Fatalf("Running gave %v, %v; want %v", ids, err, want)
	}
}

func (s *suite) dial(id string) net.Conn {
	s.t.Helper()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel() // which must not end the connection
	conn, err := s.driver.Dial(ctx, id)
	s.check(err)
	deadline, _ := s.ctx.Deadline()
	s.check(conn.SetDeadline(deadline))
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (s *suite) session(id string) *ssh.Session {
	s.t.Helper()
	conn, err := link.Open(s.ctx, s.dial(id), s.keys(id), s.Ring.Link, protocol.Hello{Session: &protocol.Session{Unconfined: true}})
	s.check(err)
	session, err := ssh.NewClient(conn, conn.Channels, conn.Requests).NewSession()
	s.check(err)
	return session
}

func (s *suite) shell(id, script, want string) {
	s.t.Helper()
	if s.NoShell {
		return
	}
	if got, err := s.session(id).CombinedOutput(script); err != nil || strings.TrimSpace(string(got)) != want {
		s.t.Fatalf("%s gave %q, %v; want %q", script, got, err, want)
	}
}

// write also shows that a link carries data both ways at once.
func (s *suite) write(id, file, content string) {
	s.t.Helper()
	session := s.session(id)
	session.Stdin = strings.NewReader(content)
	if echo, err := session.Output("tee " + file); err != nil || string(echo) != content {
		s.t.Fatalf("writing %s, %d of %d bytes came back: %v", file, len(echo), len(content), err)
	}
}

func (s *suite) wantFile(id, file, want string) {
	s.t.Helper()
	if got, err := s.session(id).Output("cat " + file); err != nil || string(got) != want {
		s.t.Fatalf("%s of %s has %.40q, %v; want %.40q", file, id, got, err, want)
	}
}

func (s *suite) wantMissing(id, file string) {
	s.t.Helper()
	got, err := s.session(id).Output("cat " + file)
	if exit, ok := errors.AsType[*ssh.ExitError](err); !ok || exit.ExitStatus() != 1 {
		s.t.Fatalf("%s of %s should be missing, but has %.40q, %v", file, id, got, err)
	}
}
