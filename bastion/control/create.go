package control

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// firstProgress signals the first line of progress. By then the workspace is in the store.
type firstProgress chan struct{}

func (f firstProgress) Write(p []byte) (int, error) {
	select {
	case f <- struct{}{}:
	default:
	}
	return len(p), nil
}

// Create creates a workspace that does not exist yet, and continues whether or not the
// caller stays. It returns when the workspace is ready if wait is set, and else once it can be watched.
func (w *Workspaces) Create(ctx context.Context, actor Actor, typed string, wait bool) (Workspace, error) {
	name, err := target.ParseWorkspace(typed)
	if err != nil {
		return Workspace{}, err
	}
	ws, err := w.finder.locate(ctx, actor, name, repoCredentials{})
	if err != nil {
		return Workspace{}, err
	}
	// Of two calls at once, only one may be told that it made the workspace.
	_, inProgress := w.creating.LoadOrStore(ws.ID, true)
	if !inProgress {
		defer w.creating.Delete(ws.ID)
	}
	if _, err := w.finder.find(actor, ws.ID); err == nil || inProgress {
		return Workspace{}, fault.New(fault.Exists, "the workspace %s exists; start it, or name another branch", ws.Name())
	}
	life, end, err := w.authorizer.whileAllowed(context.WithoutCancel(ctx), actor)
	if err != nil {
		return Workspace{}, err
	}
	begun, done := make(firstProgress, 1), make(chan error, 1)
	go func(visitor workspace.Visitor) {
		defer end(nil)
		lease, err := w.manager.Enter(life, ws, visitor)
		if err == nil {
			lease.Release(time.Now())
		}
		done <- err
	}(workspace.Visitor{Progress: begun})
	if wait {
		begun = nil
	}
	select {
	case <-begun:
	case err = <-done:
		done = nil
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	if err != nil {
		return Workspace{}, err
	}
	created, err := w.Get(actor, ws.ID)
	if fault.KindOf(err) == fault.NotFound && done != nil { // it has failed already, and was removed
		err = errors.Join(<-done, err)
	}
	return created, err
}
