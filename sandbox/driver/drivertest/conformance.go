// Package drivertest has the conformance suite that every sandbox.Driver must pass, and a
// driver in memory that passes it too, for tests of what is built on drivers.
package drivertest

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"testing"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const first, second = "aaaaaaaaaaaa", "bbbbbbbbbbbb"

// Driver is a sandbox.Driver that can be closed and opened again.
type Driver interface {
	sandbox.Driver
	io.Closer
}

// Subject is the driver under test.
type Subject struct {
	// Open makes a driver on the same state each time, as a gateway's restart does. ctx lasts as long as the test.
	Open func(ctx context.Context) (Driver, error)
	// Ring is the gateway's keys.
	Ring *keys.Ring
	// Timeout bounds the whole suite.
	Timeout time.Duration
	// NoShell is for the Fake, which knows only a few commands.
	NoShell bool
}

// Run holds a driver to the contract of sandbox.Driver.
func Run(t *testing.T, subject Subject) {
	ctx, cancel := context.WithTimeout(context.Background(), subject.Timeout)
	t.Cleanup(cancel)
	s := &suite{Subject: subject, t: t, ctx: ctx}
	s.open()
	t.Cleanup(func() {
		s.t = t
		s.check(s.driver.Stop(ctx, sandbox.AgentID(first)), s.driver.Stop(ctx, first), s.driver.Stop(ctx, second), s.driver.Close())
	})
	// Each step goes on from the one before.
	for _, step := range []struct {
		name string
		run  func(*suite)
	}{
		{"nothing there", nothingThere}, {"create and start", createAndStart}, {"handshakes", handshakes},
		{"trailing bytes", trailingBytes}, {"agent side", agentSide}, {"adopt", adopt}, {"stop", stop}, {"exit", exit},
		{"layers", resetLayers}, {"delete", deleteVolume},
	} {
		if !t.Run(step.name, func(t *testing.T) { s.t = t; step.run(s) }) {
			break
		}
	}
}

func nothingThere(s *suite) {
	s.check(s.driver.Confinement(s.ctx), s.driver.Stop(s.ctx, first), s.driver.Delete(s.ctx, first), s.driver.Wait(s.ctx, first))
	if err := s.start(first); fault.KindOf(err) != fault.NotFound {
		s.t.Errorf("Start without a volume gave %v", err)
	}
	if _, err := s.driver.Dial(s.ctx, first); err == nil {
		s.t.Error("Dial without a sandbox succeeded")
	}
	s.wantRunning()
}

func createAndStart(s *suite) {
	s.create(first, true)
	s.create(first, false)
	s.create(second, true)
	s.wantRunning()
	other := make(chan error)
	go func() { other <- s.start(second) }()
	s.check(s.start(first), <-other)
	s.wantRunning(first, second)
	s.shell(first, "whoami; hostname; pwd; echo ~; ls -A; touch "+protocol.RunDir+"/x && test ! -w "+protocol.SupervisorPath, "alice\nbox\n/workspace\n/home/alice")
	for _, file := range []string{"file", "~/file", "/tmp/file"} {
		s.write(first, file, "in "+file)
		s.wantMissing(second, file)
	}
}

func handshakes(s *suite) {
	own := s.keys(first)
	disguised := s.keys(second)
	disguised.Key = own.Key
	hello := own.Hello(time.Now())
	for _, c := range []struct{ name, id, hello, want string }{
		{"its own key", first, hello, "OK"},
		{"a replay", first, hello, "ER"},
		{"another sandbox's hello", second, own.Hello(time.Now()), "ER"},
		{"another sandbox's key under its own token", second, disguised.Hello(time.Now()), "ER"},
		{"an old hello", first, own.Hello(time.Now().Add(-time.Hour)), "ER"},
	} {
		conn, got := s.dial(c.id), make([]byte, 2)
		_, writeErr := io.WriteString(conn, c.hello)
		_, readErr := io.ReadFull(conn, got)
		if s.check(writeErr, readErr); string(got) != c.want {
			s.t.Errorf("%s was answered with %q", c.name, got)
		}
	}
}

func trailingBytes(s *suite) {
	// The supervisor closes right behind these four bytes, and answers an EOF with them too.
	for i := range 10 {
		conn := s.dial(first)
		_, err := io.WriteString(conn, []string{"no hello\n", "no line"}[i%2])
		s.check(err, link.CloseWrite(conn))
		if got, err := io.ReadAll(conn); err != nil || string(got) != "ERR\n" {
			s.t.Fatalf("the last bytes were %q, %v", got, err)
		}
	}
	data := make([]byte, 8<<20+1)
	_, _ = rand.Read(data)
	s.write(first, "/tmp/data", string(data))
	s.wantFile(first, "/tmp/data", string(data))
}

func agentSide(s *suite) {
	id := sandbox.AgentID(first)
	s.check(s.start(id))
	s.wantFile(id, "file", "in file")
	s.wantMissing(id, "~/file")
	s.wantMissing(id, "/tmp/file")
	s.check(s.driver.Stop(s.ctx, id))
	s.wantRunning(first, second)
}

func adopt(s *suite) {
	s.check(s.start(first))
	s.check(s.driver.Close())
	s.open()
	s.wantRunning(first, second)
	s.check(s.start(first), s.start(second))
	s.wantFile(first, "/tmp/file", "in /tmp/file")
}

func stop(s *suite) {
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	if err := s.driver.Wait(ended, first); !errors.Is(err, context.Canceled) {
		s.t.Errorf("Wait for a running sandbox gave %v", err)
	}
	waited := make(chan error, 1)
	go func() { waited <- s.driver.Wait(s.ctx, first) }()
	s.check(s.driver.Stop(s.ctx, first), <-waited)
	s.wantRunning(second)
	s.create(first, false)
	s.check(s.start(first))
	s.wantFile(first, "file", "in file")
	s.wantFile(first, "~/file", "in ~/file")
	s.wantMissing(first, "/tmp/file")
}

func exit(s *suite) {
	_ = s.session(first).Run("kill -TERM 1") // the link may end before the command does
	s.check(s.driver.Wait(s.ctx, first))
	s.wantRunning(second)
	s.check(s.start(first))
	s.wantFile(first, "file", "in file")
}

func deleteVolume(s *suite) {
	s.check(s.driver.Delete(s.ctx, first))
	s.wantRunning(second)
	if err := s.start(first); fault.KindOf(err) != fault.NotFound {
		s.t.Errorf("Start after Delete gave %v", err)
	}
	s.create(first, true)
	s.check(s.start(first))
	s.wantMissing(first, "file")
	s.wantMissing(first, "~/file")
	s.shell(first, "ls; ls ~", "")
}
