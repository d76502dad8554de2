package side

import (
	"cmp"
	"context"
	"log/slog"
	"path"
	"time"

	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/store"
)

// minOrphanTimeout covers a gateway's restart, which on a cluster includes the check of NetworkPolicy.
// A supervisor that gave up sooner would take an agent's work with it.
const minOrphanTimeout = time.Minute

// StopTimeout bounds the driver's stop of one side.
const StopTimeout = 2 * time.Minute

// Launcher starts and stops sides.
type Launcher struct {
	Driver sandbox.Driver
	Ring   *keys.Ring
	Guards *Guards
	Lister *repo.Lister
	Events *events.Hub
	Log    *slog.Logger
	// DefaultImage is asked for each side that has no image of its repo's.
	DefaultImage func() (string, error)
	// IdleTimeout and KeepAwake let a supervisor end by itself when its gateway is gone.
	IdleTimeout, KeepAwake time.Duration
	// Skew is how far a supervisor's clock may be from the gateway's.
	Skew time.Duration

	unread backlog.Budgets // what each user's sandboxes have sent
}

// Start starts a side, or adopts one that runs. ctx bounds the start, and the Side ends with parent.
func (l *Launcher) Start(ctx, parent context.Context, spec Spec, progress func(string)) (*Side, error) {
	ws := spec.Workspace
	remote, err := repo.Parse(ws.URL)
	if err != nil {
		return nil, err
	}
	s := &Side{Spec: spec, Remote: remote, Started: time.Now(), launcher: l, id: ws.ID, keys: l.Ring.Side(ws.ID, spec.Name)}
	s.Life, s.End = context.WithCancelCause(parent)
	s.heartbeat.heard(s.Life)
	boot := protocol.Boot{Side: s.keys, User: ws.Account(), OrphanTimeout: l.orphanTimeout(), Skew: l.Skew}
	if spec.Name == store.AgentSide {
		s.id, boot.User = sandbox.AgentID(ws.ID), protocol.AgentUser
	}
	container := sandbox.Spec{ID: s.id, Hostname: hostname(ws), Boot: boot, Image: spec.Image, RepoImage: spec.Image != ""}
	container.Certificates = string(certificates(l.Guards.gate))
	if s.guard, err = l.Guards.open(s); err == nil {
		err = s.guard.launch(func(mode policy.Mode) (bool, error) { return l.Launch(ctx, container, mode, progress) })
	}
	if err != nil {
		s.End(err)
		return nil, err
	}
	s.Workers.Go(s.awaitExit)
	if err := s.startControl(ctx); err != nil {
		err = s.Explain(err)
		s.Close(err)
		return nil, err
	}
	return s, nil
}

// Stop ends the container with the driver's id, whether or not anyone still waits for that.
func (l *Launcher) Stop(id string) error {
	ctx, cancel := context.WithTimeout(context.Background(), StopTimeout)
	defer cancel()
	return l.Driver.Stop(ctx, id)
}

// Launch has the driver start or adopt a container, unless mode cannot be upheld in it.
func (l *Launcher) Launch(ctx context.Context, spec sandbox.Spec, mode policy.Mode, progress func(string)) (confined bool, err error) {
	if spec.Confined, err = l.confined(ctx, spec.ID, mode, progress); err != nil {
		return false, err
	}
	if spec.Image == "" {
		if spec.Image, err = l.DefaultImage(); err != nil {
			return false, err
		}
	}
	return spec.Confined, l.Driver.Start(ctx, spec, progress)
}

// CanEnforce returns the reason why a policy's mode enforce cannot be upheld, if there is one.
func (l *Launcher) CanEnforce(ctx context.Context) error {
	_, err := l.confined(ctx, "", policy.Enforce, nil)
	return err
}

// confined reports whether a sandbox would have no way out but the gate. If that is
// not known, enforce mode would be a false promise, so it is an error; audit only warns.
func (l *Launcher) confined(ctx context.Context, id string, mode policy.Mode, progress func(string)) (bool, error) {
	err := l.Driver.Confinement(ctx)
	switch {
	case err == nil:
		return true, nil
	case ctx.Err() != nil:
		return false, context.Cause(ctx)
	case mode != policy.Audit:
		return false, fault.Wrap(err, fault.Denied, "egress is to be enforced, but %s", fault.Message(err))
	}
	l.Log.Warn("sandbox is not confined", "workspace", id, "error", err)
	progress("warning: " + fault.Message(err))
	return false, nil
}

func (l *Launcher) orphanTimeout() time.Duration {
	if l.IdleTimeout == 0 {
		return 0
	}
	return max(l.IdleTimeout, minOrphanTimeout)
}

// hostname makes a shell's prompt read alice@api.
func hostname(ws store.Workspace) string {
	return cmp.Or(plain.Label(path.Base(ws.Repo), 63), "workspace")
}
