package workspace_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

var (
	api      = workspacetest.Workspace("alice", "main")
	errAsked = fault.New(fault.Unavailable, "someone asked")
	errBroke = fault.New(fault.Unavailable, "it broke")
)

const idleTimeout = 30 * time.Minute

// scene is a gateway in a bubble, whose workspaces sleep after idleTimeout.
type scene struct {
	*workspacetest.Gateway
	t *testing.T
}

func play(t *testing.T, run func(*scene), options ...func(*services.Config)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		options = slices.Insert(options, 0, func(c *services.Config) { c.IdleTimeout, c.KeepAwake = idleTimeout, 4*idleTimeout })
		run(&scene{workspacetest.New(t, options...), t})
	})
}

func (s *scene) check(err error) {
	s.t.Helper()
	workspacetest.Check(s.t, err)
}

// login is an Enter under way.
type login struct {
	lease *workspace.Lease
	err   error
	done  atomic.Bool
	leave context.CancelFunc

	mu    sync.Mutex
	shown string
}

func (l *login) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.shown += string(p)
	return len(p), nil
}

// begin returns when the login has ended, or is blocked.
func (s *scene) begin(ws store.Workspace) *login {
	ctx, leave := context.WithCancel(s.t.Context())
	l := &login{leave: leave}
	go func() {
		l.lease, l.err = s.Workspaces.Enter(ctx, ws, workspace.Visitor{Progress: l})
		l.done.Store(true)
	}()
	synctest.Wait()
	return l
}

func (s *scene) enter(ws store.Workspace) *workspace.Lease {
	s.t.Helper()
	lease, err := s.Workspaces.Enter(s.t.Context(), ws, workspace.Visitor{})
	s.check(err)
	return lease
}

func (s *scene) visit(ws store.Workspace) { s.t.Helper(); s.enter(ws).Release(time.Now()) }

func (s *scene) record() store.Workspace {
	s.t.Helper()
	ws, err := s.Config.Store.Workspace(api.ID)
	s.check(err)
	return ws
}

func (s *scene) edit(change func(*store.Workspace)) {
	ws := s.record()
	change(&ws)
	s.check(s.Config.Store.Update(func(tx store.Tx) error { return tx.Workspaces().Put(ws) }))
}

// want checks api's phase once all has settled, and that its sandbox runs exactly if it is ready.
func (s *scene) want(phase store.Phase, reason string) {
	s.t.Helper()
	synctest.Wait()
	if ws := s.record(); ws.Phase != phase || ws.Reason != reason {
		s.t.Fatalf("the phase is %s (%q), want %s (%q)", ws.Phase, ws.Reason, phase, reason)
	}
	if runs := s.Driver.Supervisor(api.ID) != nil; runs != (phase == store.Ready) {
		s.t.Fatalf("in phase %s, the sandbox runs: %t", phase, runs)
	}
}

func (s *scene) wantGone() {
	s.t.Helper()
	synctest.Wait()
	if _, err := s.Config.Store.Workspace(api.ID); !errors.Is(err, store.ErrNotFound) || s.Driver.HasVolume(api.ID) || s.Driver.Supervisor(api.ID) != nil {
		s.t.Fatalf("something is left: the record gives %v, and the volume exists: %t", err, s.Driver.HasVolume(api.ID))
	}
}

// wantSleepIn checks that api is ready for exactly that long.
func (s *scene) wantSleepIn(d time.Duration) {
	s.t.Helper()
	time.Sleep(d - time.Second)
	s.want(store.Ready, "")
	time.Sleep(time.Second)
	s.want(store.Sleeping, "")
}

func (s *scene) wantCalls(name, id string, want int) {
	s.t.Helper()
	if got := s.Driver.Calls(name, id); got != want {
		s.t.Fatalf("%s was called %d times, want %d", name, got, want)
	}
}

func (s *scene) wantError(err error, fragment string) {
	s.t.Helper()
	if err == nil || !strings.Contains(fault.Message(err), fragment) {
		s.t.Fatalf("got %v, want an error with %q", err, fragment)
	}
}

func (s *scene) fail(method string) {
	s.Driver.Intercept(method, func(context.Context, string) error { return errBroke })
}

// block holds up the driver's calls of a method until finish gives them their result.
func (s *scene) block(method string) (finish func(error)) {
	result := make(chan error)
	s.Driver.Intercept(method, func(ctx context.Context, _ string) error {
		select {
		case err := <-result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	return func(err error) {
		s.Driver.Intercept(method, nil)
		result <- err
		synctest.Wait()
	}
}

// hang is a task that lasts as long as its link.
func hang(run drivertest.TaskRun) uint32 {
	<-run.Context.Done()
	return 1
}
