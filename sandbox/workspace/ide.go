package workspace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/environment/devcontainer"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const (
	// ideTimeout bounds a start, with the copying of the bundle.
	ideTimeout = 15 * time.Minute
	maxNotices = 200
)

// ideSide is what the gateway knows of a run's IDE. The sandbox knows the rest, so that a new gateway can ask.
type ideSide struct {
	turn  chan struct{} // held for a start or a stop
	ready atomic.Bool   // it has started, and has refused no connection since
	// known is what the sandbox cannot say: a step under way, or why it never began.
	known atomic.Pointer[protocol.IDEStatus]
}

func (r *run) takeIDETurn(ctx context.Context) (release func(), err error) {
	select {
	case r.ide.turn <- struct{}{}:
		return func() { <-r.ide.turn }, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (m *Manager) askIDE(ctx context.Context, r *run, t task) (protocol.IDEStatus, error) {
	status, err := runTask[protocol.IDEStatus](ctx, m, r, t)
	if !slices.Contains([]protocol.IDEState{protocol.IDEOff, protocol.IDEPending, protocol.IDEStarting, protocol.IDEReady}, status.State) {
		status.State = protocol.IDEFailed
	}
	status.Reason, status.Notices = plain.Line(plain.Clip(status.Reason, 600)), status.Notices[:min(len(status.Notices), maxNotices)]
	for i, notice := range status.Notices {
		status.Notices[i] = plain.Line(plain.Clip(notice, 600))
	}
	return status, err
}

// ensureIDE returns once the IDE answers. One that runs is not disturbed.
func (m *Manager) ensureIDE(ctx context.Context, r *run, progress io.Writer) error {
	if r.ide.ready.Load() {
		return nil
	}
	release, err := r.takeIDETurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	if r.ide.ready.Load() {
		return nil
	}
	err = m.startIDE(ctx, r, func(state protocol.IDEState, step string) {
		r.ide.known.Store(&protocol.IDEStatus{State: state, Reason: step})
		_, _ = progress.Write(progressLine(step))
	})
	r.ide.ready.Store(err == nil)
	if r.ide.known.Store(nil); err != nil && ctx.Err() == nil {
		r.ide.known.Store(&protocol.IDEStatus{State: protocol.IDEFailed, Reason: fault.Message(err)})
	}
	return err
}

func (m *Manager) startIDE(ctx context.Context, r *run, step func(protocol.IDEState, string)) (err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, ideTimeout, fault.New(fault.Unavailable, "the IDE took more than %s to start; try again", ideTimeout))
	defer cancel()
	setup := protocol.IDESetup{PortURL: m.PortURL(r.workspace.ID)}
	if setup.IDE, err = store.Read(m.Store, func(tx store.Tx) (devcontainer.IDE, error) { return access.IDE(tx, r.workspace.ID) }); err != nil {
		return err
	}
	if m.IDEBundle != "" {
		if setup.Bundle, err = m.IDEBundle.Name(); err != nil {
			return m.badBundle(err)
		}
	}
	start := func() (protocol.IDEStatus, error) {
		step(protocol.IDEStarting, "starting the IDE")
		return m.askIDE(ctx, r, task{name: protocol.IDEStartTask, input: encode(setup)})
	}
	status, err := start()
	if err == nil && status.State == protocol.IDEPending && setup.Bundle != "" {
		step(protocol.IDEPending, "copying the IDE into the workspace, which is needed once")
		if status, err = m.installIDE(ctx, r, setup.Bundle); err == nil && status.State != protocol.IDEFailed {
			status, err = start()
		}
	}
	if err == nil && status.State != protocol.IDEReady {
		return fault.New(fault.Unavailable, "%s", status.Reason)
	}
	return err
}

func (m *Manager) badBundle(err error) error {
	m.Log.Error("cannot read --ide-bundle", "error", err)
	return fault.Wrap(err, fault.Unavailable, "the gateway cannot read its --ide-bundle; ask the operator to look at its log")
}

func (m *Manager) installIDE(ctx context.Context, r *run, name string) (protocol.IDEStatus, error) {
	files, feed := io.Pipe()
	read := make(chan error, 1)
	go func() {
		read <- m.IDEBundle.Stream(feed)
		_ = feed.Close() // the sandbox tells a bundle that broke off by its missing end
	}()
	status, err := m.askIDE(ctx, r, task{name: protocol.IDEInstallTask, stream: io.MultiReader(strings.NewReader(name+"\n"), files)})
	_ = files.Close()
	if readErr := <-read; readErr != nil && !errors.Is(readErr, io.ErrClosedPipe) {
		return status, m.badBundle(readErr)
	}
	return status, err
}

// IDEStatus neither wakes the workspace nor keeps it awake. One that sleeps has its IDE off.
func (m *Manager) IDEStatus(ctx context.Context, id string) (protocol.IDEStatus, error) {
	r, err := m.ready(id)
	if r == nil {
		return protocol.IDEStatus{State: protocol.IDEOff}, err
	} else if known := r.ide.known.Load(); known != nil {
		return *known, nil
	}
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	status, err := m.askIDE(ctx, r, task{name: protocol.IDEStatusTask})
	if err == nil && status.State != protocol.IDEReady {
		r.ide.ready.Store(false)
	}
	return status, err
}

// StopIDE waits for a start that is under way, so the caller ends that first.
func (m *Manager) StopIDE(ctx context.Context, id string) error {
	r, err := m.ready(id)
	if r == nil {
		return err
	}
	release, err := r.takeIDETurn(ctx)
	if err != nil {
		return err
	}
	defer release()
	r.ide.ready.Store(false)
	r.ide.known.Store(nil)
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	_, err = m.askIDE(ctx, r, task{name: protocol.IDEStopTask})
	return err
}

// readIDEFile is to .ambient/ide.json what readDevcontainer is to its file.
func readIDEFile(ws store.Workspace, env *store.Environment, file *protocol.DevcontainerFile, progress func(string)) {
	if file == nil {
		env.IDE = nil
		return
	}
	problem := plain.Clip(file.Problem, 200)
	if problem == "" {
		ide, err := devcontainer.ParseIDE(file.Content, fileVariables(ws))
		if err == nil {
			for _, notice := range ide.Notices {
				progress(devcontainer.IDEPath + ": " + notice)
			}
			ide.Notices = nil
			env.IDE = encode(ide)
			return
		}
		problem = fault.Message(err)
	}
	warning := fmt.Sprintf("%s is not applied: %s. Once it is mended, run `workspace rebuild %s`", devcontainer.IDEPath, problem, ws.Name())
	progress("warning: " + warning)
	env.IDE = encode(devcontainer.IDE{Notices: []string{warning}})
}
