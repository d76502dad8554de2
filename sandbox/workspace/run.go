package workspace

import (
	"cmp"
	"context"
	"path"
	"sync"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

const (
	// settleTimeout bounds a new supervisor's first callbacks.
	settleTimeout = 20 * time.Second
	// A lost control link is dialled again, with pauses that double between these.
	minRedial, maxRedial = 50 * time.Millisecond, 5 * time.Second
)

// run is one life of a workspace's sandbox, as far as this gateway sees it.
type run struct {
	workspace store.Workspace
	remote    repo.Remote
	side      keys.Side
	guard     *guard
	duty      *duty
	visited   atomic.Bool     // another replica has a run of it too, or had
	id        string          // to the driver
	image     string          // the repo's; empty for the gateway's own
	from      *store.Snapshot // what the wake that made this run restored, if anything
	agent     agentSide       // of a person side
	pulse     pulse
	web       webLink
	ide       ideSide // of a person side
	began     time.Time
	// life ends when the sandbox does, or this gateway lets go of it. Its cause is for users.
	life    context.Context
	end     context.CancelCauseFunc
	workers sync.WaitGroup

	// Guarded by Manager.mu.
	leases   int
	lastLive time.Time
	idle     *time.Timer
	hadJob   bool // at the last look, a named terminal had one
}

func (r *run) close(cause error) {
	r.end(cause)
	r.workers.Wait()
}

// ended is the cause of a run whose sandbox went away without being asked to.
type ended struct {
	error
	crash error // nil if it ended in order
}

func (e ended) Unwrap() error { return e.error }

// startSide starts or adopts one side of the sandbox, and opens its control link. The run ends with parent.
func (m *Manager) startSide(ctx, parent context.Context, ws store.Workspace, side, image string, progress func(string)) (*run, error) {
	remote, err := repo.Parse(ws.URL)
	if err != nil {
		return nil, err
	}
	r := &run{workspace: ws, remote: remote, side: m.Ring.Side(ws.ID, side), id: ws.ID, image: image, began: time.Now(), lastLive: time.Now()}
	r.ide.turn, r.duty = make(chan struct{}, 1), &m.slot(ws.ID).duty
	r.life, r.end = context.WithCancelCause(parent)
	r.pulse.heard(r.life)
	boot := protocol.Boot{Side: r.side, User: ws.Owner, OrphanTimeout: m.orphanTimeout(), Skew: m.Skew}
	if side == store.AgentSide {
		r.id, boot.User = sandbox.AgentID(ws.ID), protocol.AgentUser
	}
	spec := sandbox.Spec{ID: r.id, Hostname: hostname(ws), Boot: boot, Image: image, RepoImage: image != ""}
	if r.guard, err = m.openGuard(r.life, ws, side, func(cause error) { r.end(ended{cause, cause}) }); err == nil {
		err = r.guard.launch(func(mode policy.Mode) (bool, error) { return m.launch(ctx, spec, mode, progress) })
	}
	if err != nil {
		r.end(err)
		return nil, err
	}
	r.workers.Go(func() {
		if crash := m.Driver.Wait(r.life, r.id); crash != nil {
			r.end(ended{crash, crash})
		}
		r.end(ended{error: fault.New(fault.Unavailable, "the sandbox of %s has ended; log in again to wake it", ws.Name())})
	})
	if !r.duty.held() {
		r.workers.Go(func() { m.keepControl(r, nil) })
		return r, nil
	}
	control, err := m.openControl(ctx, r)
	if err == nil {
		r.workers.Go(func() { m.keepControl(r, control) })
		// No process may start before the supervisor has its variables and filesystem rules.
		ctx, cancel := either(ctx, r.life)
		defer cancel()
		ctx, cancel = context.WithTimeout(ctx, settleTimeout)
		defer cancel()
		err = r.guard.callbacks.Await(ctx)
	}
	if err != nil {
		err = r.explain(err)
		r.close(err)
		return nil, err
	}
	return r, nil
}

// hostname makes a shell's prompt read alice@api.
func hostname(ws store.Workspace) string {
	return cmp.Or(plain.Label(path.Base(ws.Repo), 63), "workspace")
}

// explain turns a failed link into what a user should read. When a sandbox
// dies, its links break a moment before the driver knows why.
func (r *run) explain(err error) error {
	answering := r.pulse.current() // it ends with the run too, and then has that cause
	select {
	case <-answering.Done():
		return cmp.Or(context.Cause(r.life), context.Cause(answering))
	case <-time.After(8 * time.Second): // processes get 3 s to end, and a kubelet reports a second or two later
	}
	if fault.KindOf(err) != fault.Internal {
		return err
	}
	return fault.Wrap(err, fault.Unavailable, "the gateway lost its link to the sandbox of %s. Log in again; if that fails too, run `workspace stop %s` first", r.workspace.Name(), r.workspace.ID)
}

func (m *Manager) dial(ctx context.Context, r *run, hello protocol.Hello) (*link.Conn, error) {
	ctx, cancel := either(ctx, r.life)
	defer cancel()
	conn, err := m.Driver.Dial(ctx, r.id)
	if err != nil {
		return nil, err
	}
	opened, err := link.Open(ctx, conn, r.side, m.Ring.Link, hello)
	if err == nil {
		r.tether(opened)
	}
	return opened, err
}

// either returns a context that ends with the first of a and b, and has its cause.
func either(a, b context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(a)
	stop := context.AfterFunc(b, func() { cancel(context.Cause(b)) })
	return ctx, func() { stop(); cancel(nil) }
}

func (m *Manager) openControl(ctx context.Context, r *run) (*link.Conn, error) {
	knownHosts, err := m.Lister.KnownHosts(r.remote)
	if err != nil {
		return nil, err
	}
	return m.dial(ctx, r, protocol.Hello{Control: &protocol.Setup{KnownHosts: knownHosts, OrphanTimeout: m.orphanTimeout(), KeepAwake: m.KeepAwake}})
}

// keepControl serves the control link, and replaces it for as long as the run lives.
func (m *Manager) keepControl(r *run, control *link.Conn) {
	for pause := minRedial; ; pause = min(2*pause, maxRedial) {
		if control != nil {
			opened := time.Now()
			serving, served := context.WithCancel(r.life)
			go m.takePulse(serving, r, control)
			r.guard.serve(r.life, control)
			served()
			if time.Since(opened) > maxRedial {
				pause = minRedial
			}
		}
		select {
		case <-r.life.Done():
		case <-time.After(pause):
		}
		// A supervisor takes one control link, so a guest's would cut off the keeper's.
		if !r.duty.await(r.life) {
			return
		}
		var err error
		if control, err = m.openControl(r.life, r); err != nil && r.life.Err() == nil {
			m.Log.Warn("control link is down", "workspace", r.workspace.ID, "error", err)
		}
	}
}
