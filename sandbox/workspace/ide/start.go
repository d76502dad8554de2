package ide

import (
	"context"
	"errors"
	"io"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

func (i *IDEs) start(ctx context.Context, person *side.Side, step func(protocol.IDEState, string)) (err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fault.New(fault.Unavailable, "the IDE took more than %s to start; try again", startTimeout))
	defer cancel()
	id := person.Workspace.ID
	request := protocol.IDESetup{PortURL: i.PortURL(id)}
	if err := i.Workspaces.Store.View(func(tx store.Tx) (err error) {
		request.IDE, err = access.IDE(tx, id)
		return err
	}); err != nil {
		return err
	}
	if i.Bundle != "" {
		if request.Bundle, err = i.Bundle.Name(); err != nil {
			return i.badBundle(err)
		}
	}
	start := func() (protocol.IDEStatus, error) {
		step(protocol.IDEStarting, "starting the IDE")
		return runTask(ctx, person, side.Task{Name: protocol.IDEStartTask, Input: side.JSON(request)})
	}
	status, err := start()
	if err == nil && status.State == protocol.IDEPending && request.Bundle != "" {
		step(protocol.IDEPending, "copying the IDE into the workspace, which is needed once")
		if status, err = i.install(ctx, person, request.Bundle); err == nil && status.State != protocol.IDEFailed {
			status, err = start()
		}
	}
	if err == nil && status.State != protocol.IDEReady {
		return fault.New(fault.Unavailable, "%s", status.Reason)
	}
	return err
}

func (i *IDEs) install(ctx context.Context, person *side.Side, name string) (protocol.IDEStatus, error) {
	files, feed := io.Pipe()
	read := make(chan error, 1)
	go func() {
		read <- i.Bundle.Stream(feed)
		_ = feed.Close() // the sandbox tells a bundle that broke off by its missing end
	}()
	status, err := runTask(ctx, person, side.Task{Name: protocol.IDEInstallTask, Stream: io.MultiReader(strings.NewReader(name+"\n"), files)})
	_ = files.Close()
	if readErr := <-read; readErr != nil && !errors.Is(readErr, io.ErrClosedPipe) {
		return status, i.badBundle(readErr)
	}
	return status, err
}

func (i *IDEs) badBundle(err error) error {
	i.Workspaces.Log.Error("cannot read --ide-bundle", "error", err)
	return fault.Wrap(err, fault.Unavailable, "the gateway cannot read its --ide-bundle; ask the operator to look at its log")
}
