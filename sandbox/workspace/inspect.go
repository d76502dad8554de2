package workspace

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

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

// Unsaved asks what a delete would lose, and wakes the workspace to find out:
// a checkout's git configuration can run commands, so only its sandbox may read it.
func (m *Manager) Unsaved(ctx context.Context, ws store.Workspace) (protocol.Unsaved, error) {
	if !ws.Cloned {
		return protocol.Unsaved{}, errors.New("the first clone did not finish")
	}
	ctx, cancel := context.WithTimeout(ctx, side.QueryTimeout)
	defer cancel()
	type answer struct {
		unsaved protocol.Unsaved
		err     error
	}
	// Enter does not return with ctx while a sandbox starts.
	answered := make(chan answer, 1)
	go func() {
		lease, err := m.Enter(ctx, ws, Visitor{})
		var unsaved protocol.Unsaved
		if err == nil {
			unsaved, err = side.Run[protocol.Unsaved](ctx, lease.Side, side.Task{Name: protocol.UnsavedTask})
			lease.Release(time.Now())
		}
		answered <- answer{unsaved, err}
	}()
	select {
	case a := <-answered:
		return a.unsaved, a.err
	case <-ctx.Done():
		return protocol.Unsaved{}, ctx.Err()
	}
}
