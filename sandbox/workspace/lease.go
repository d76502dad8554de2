package workspace

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Lease keeps a ready workspace from falling asleep.
type Lease struct {
	Sandbox *Sandbox
	// Side is what the lease leads into: the person side, unless its first holder has set the agent side.
	Side *side.Side
	// BeforeRelease may be set with it.
	BeforeRelease func()
}

// leaseOf returns nil if ready is nil, or has ended.
func leaseOf(ready *Sandbox, ws store.Workspace) (*Lease, error) {
	if ready == nil {
		return nil, nil
	} else if !ready.Workspace.Same(ws) {
		return nil, errCollision
	}
	return ready.Lease(), nil
}

// Release is called once. Idleness counts from lastUsed, which for a client that died is well before now.
func (l *Lease) Release(lastUsed time.Time) {
	if l.BeforeRelease != nil {
		l.BeforeRelease()
	}
	l.Sandbox.used(lastUsed, 1)
}

// OnEnd calls f with the reason when the sandbox ends, unless stop is called first.
func (l *Lease) OnEnd(f func(cause error)) (stop func() bool) {
	return context.AfterFunc(l.Side.Life, func() { f(context.Cause(l.Side.Life)) })
}

// Explain says why a link to the sandbox broke. It may wait a few seconds to learn it.
func (l *Lease) Explain(err error) error { return l.Side.Explain(err) }

// EnterFunc is Manager.Enter, or its like for the agent side.
type EnterFunc func(context.Context, store.Workspace, Visitor) (*Lease, error)

// Connect enters, and then opens a link for one session. A sandbox that ends between
// the two is woken again, so a login that races a stop still gets in.
func Connect(ctx context.Context, enter EnterFunc, ws store.Workspace, visitor Visitor, session protocol.Session) (*Lease, *link.Conn, error) {
	for tries := 3; ; tries-- {
		lease, err := enter(ctx, ws, visitor)
		if err != nil {
			return nil, nil, err
		}
		session.Rebuild = lease.Sandbox.rebuildCommand()
		conn, err := lease.Side.Dial(ctx, session)
		if err == nil {
			if !session.Task {
				lease.Sandbox.tellInterruption(visitor.Progress)
				lease.Sandbox.tellLayerNotice(visitor.Progress)
			}
			return lease, conn, nil
		}
		if ctx.Err() == nil {
			err = lease.Explain(err)
		}
		lease.Release(time.Now())
		if ctx.Err() != nil || lease.Sandbox.Life.Err() == nil || tries == 1 {
			return nil, nil, err
		}
		ws.Cloned = true // so that a delete is not undone
	}
}
