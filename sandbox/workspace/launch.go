package workspace

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// launch has the driver start or adopt a sandbox, if mode's promise can be kept.
func (m *Manager) launch(ctx context.Context, spec sandbox.Spec, mode policy.Mode, progress func(string)) (confined bool, err error) {
	if spec.Confined, err = m.confined(ctx, spec.ID, mode, progress); err != nil {
		return false, err
	}
	if spec.Image == "" {
		if spec.Image, err = m.Image(); err != nil {
			return false, err
		}
		m.Gate.VouchRegistry(registryOf(spec.Image))
	}
	return spec.Confined, m.Driver.Start(ctx, spec, progress)
}

// minOrphanTimeout covers a gateway's restart, which on a cluster includes the check of NetworkPolicy.
// A supervisor that gave up sooner would take an agent's work with it.
const minOrphanTimeout = time.Minute

func (m *Manager) orphanTimeout() time.Duration {
	if m.IdleTimeout == 0 {
		return 0
	}
	return max(m.IdleTimeout, minOrphanTimeout)
}

// confined reports whether a sandbox would have no way out but the gate. If that is
// not known, enforce mode would be a false promise, so it is an error; audit only warns.
func (m *Manager) confined(ctx context.Context, id string, mode policy.Mode, progress func(string)) (bool, error) {
	err := m.Driver.Confinement(ctx)
	switch {
	case err == nil:
		return true, nil
	case ctx.Err() != nil:
		return false, context.Cause(ctx)
	case mode != policy.Audit:
		return false, fault.Wrap(err, fault.Denied, "egress is to be enforced, but %s", fault.Message(err))
	}
	m.Log.Warn("sandbox is not confined", "workspace", id, "error", err)
	progress("warning: " + fault.Message(err))
	return false, nil
}

// CanEnforce returns the reason why a policy's mode enforce would be a false promise, if it would.
func (m *Manager) CanEnforce(ctx context.Context) error {
	_, err := m.confined(ctx, "", policy.Enforce, nil)
	return err
}
