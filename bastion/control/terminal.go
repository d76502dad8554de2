package control

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
)

// DefaultTerminal is the name that `workspace attach` takes when given none.
const DefaultTerminal = "main"

var (
	errNoPTY        = fault.New(fault.Denied, "your certificate does not permit a terminal; ask for one with permit-pty")
	errForceCommand = fault.New(fault.Denied, "your certificate forces a command, so it can run nothing else; ask for one without force-command")
)

// Terminals opens and lists terminals in a workspace.
type Terminals struct {
	manager   *workspace.Manager
	finder    *finder
	connector *connector
}

// WindowSize is a terminal's size in cells.
type WindowSize struct{ Cols, Rows int }

// Screen is the client's terminal, raw: nothing edits its input or rewrites its line ends.
type Screen struct {
	Term   string
	Size   WindowSize
	Resize <-chan WindowSize
	In     io.Reader
	Out    io.Writer
}

// TerminalSpec is a client's terminal, in raw mode.
type TerminalSpec struct {
	// Name selects a terminal that survives its client. If it is empty, the shell ends with the client.
	Name   string
	Term   string
	Size   WindowSize
	Resize <-chan WindowSize
	// Stdin is not read again once Open has returned, but one Read may still be under way.
	Stdin   io.Reader
	Stdout  io.Writer
	Visitor Visitor
}

// Open creates or wakes the actor's own workspace, and runs a login shell in it or attaches
// a named terminal. It returns when the shell ends, the user detaches, or ctx ends.
func (ts *Terminals) Open(ctx context.Context, actor Actor, workspace string, spec TerminalSpec) (exitStatus int, err error) {
	named, nameErr := spec.Name != "", CheckTerminalName(spec.Name)
	switch {
	case !actor.Permits.PTY:
		return 0, errNoPTY
	case named && actor.Permits.ForceCommand != "":
		return 0, errForceCommand
	case named && nameErr != nil:
		return 0, nameErr
	case !actor.Permits.Agent:
		spec.Visitor.Agent = nil
	}
	ws, err := ts.finder.locateOwn(ctx, actor, workspace, "open a terminal in that workspace", spec.Visitor)
	if err != nil {
		return 0, err
	}
	s, err := ts.connector.open(ctx, actor, ws, "terminal "+cmp.Or(spec.Name, "without a name"), spec.Visitor, protocol.Session{ForceCommand: actor.Permits.ForceCommand})
	if err != nil {
		return 0, err
	}
	defer s.release()
	side.ForwardAgent(s.ctx, spec.Visitor.Agent, s.client, s.Session)
	s.Stdout = spec.Stdout // a pty has no stderr
	stdin, err := s.StdinPipe()
	if err == nil {
		err = s.RequestPty(spec.Term, cmp.Or(spec.Size.Rows, 24), cmp.Or(spec.Size.Cols, 80), nil)
	}
	if err == nil && named {
		err = s.Setenv(protocol.TerminalVariable, spec.Name)
		if err != nil && s.ctx.Err() == nil {
			err = fault.Wrap(err, fault.Unavailable, "the sandbox is too old for named terminals; replace it with a new one by running `workspace stop %s`", ws.ID)
		}
	}
	if err == nil {
		err = s.Shell()
	}
	if err != nil {
		return 0, s.explain(err)
	}
	go func() { _ = s.copyInput(stdin, spec.Stdin) }() // as under sshd, a terminal has no EOF
	resized := make(chan struct{})
	go func() {
		defer close(resized)
		s.forwardResizes(spec.Resize)
	}()
	exitStatus, err = s.wait()
	s.end(err)
	<-resized // so that the next size goes to the caller
	if err != nil {
		_, _ = io.WriteString(spec.Stdout, protocol.RestoreScreen+"\r\n")
	}
	return exitStatus, err
}

// Terminal describes a named terminal.
type Terminal struct {
	Name     string `json:"name"`
	Attached bool   `json:"attached"`
	// Busy means that it runs a job, and so keeps the workspace awake.
	Busy    bool      `json:"busy"`
	Command string    `json:"command"`
	Created time.Time `json:"created"`
}

// List lists a workspace's named terminals. A sleeping one has none, and is not woken.
func (ts *Terminals) List(ctx context.Context, actor Actor, workspace string) (terminals []Terminal, err error) {
	ws, err := ts.finder.find(actor, workspace)
	if err != nil {
		return nil, err
	}
	claimed, err := ts.manager.Terminals(ctx, ws.ID)
	for _, t := range claimed {
		terminals = append(terminals, Terminal{t.Name, t.Attached, t.Busy, t.Command, t.Created})
	}
	return terminals, err
}
