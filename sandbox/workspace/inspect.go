package workspace

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// unsavedTimeout includes the start of a sandbox, which on a cluster has a volume to attach.
const unsavedTimeout = 90 * time.Second

var errAwake = errors.New("the workspace is not asleep")

// Terminals lists a workspace's named terminals. It neither wakes the workspace nor keeps it awake.
func (m *Manager) Terminals(ctx context.Context, id string) ([]protocol.Terminal, error) {
	ready, err := m.Find(id)
	if ready == nil {
		return nil, err
	}
	terminals, err := ready.Terminals(ctx)
	if err == nil || ready.Life.Err() != nil {
		return terminals, nil
	}
	return nil, ready.Explain(err)
}

// Unsaved asks what a delete would lose. Only a sandbox may read a checkout, so one that sleeps gets
// a sandbox just for this. It stays asleep, since a wake would run the checkout's start hook and its agent.
func (m *Manager) Unsaved(ctx context.Context, ws store.Workspace) (unsaved protocol.Unsaved, err error) {
	if !ws.Cloned {
		return unsaved, errors.New("the first clone did not finish")
	}
	ctx, cancel := context.WithTimeout(ctx, unsavedTimeout)
	defer cancel()
	count := func(ctx context.Context, person *side.Side) (err error) {
		ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
		defer cancel()
		unsaved, err = side.Run[protocol.Unsaved](ctx, person, side.Task{Name: protocol.UnsavedTask})
		return err
	}
	if m.Local(ws.ID) == nil {
		err := m.operate(ctx, ws.ID, func(op *operation) error { return op.whileAsleep(ctx, count) })
		if !errors.Is(err, errAwake) {
			return unsaved, err
		}
	}
	lease, err := m.EnterAwake(ws)
	if lease == nil {
		return unsaved, errors.Join(err, errors.New("the workspace has just stopped"))
	}
	defer func() { lease.Release(time.Now()) }()
	err = count(ctx, lease.Side)
	return unsaved, err
}

// whileAsleep gives use a person side that is not set up, and that no login can reach. The phase stays as it is.
func (op *operation) whileAsleep(caller context.Context, use func(context.Context, *side.Side) error) error {
	m := op.m
	ws, err := m.Store.Workspace(op.id)
	if err != nil {
		return err
	} else if !ws.Phase.Stopped() {
		return errAwake
	}
	waking, done := op.state.beginWake(m.Life, op.lock.Term())
	defer done()
	ctx, cancel := contexts.Either(caller, waking)
	defer cancel()
	op.state.forgetSandbox()
	person, err := m.Setup.Start(ctx, ws, op.own(), func(string) {})
	if err == nil {
		err = use(ctx, person)
		person.Close(nil)
	}
	if op.lock.Lost() == nil {
		err = errors.Join(err, m.Launcher.Stop(op.id))
	}
	return err
}
