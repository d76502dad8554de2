package control

import (
	"context"
	"io"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
)

// openSession opens a session on the agent side, which never gets the user's SSH agent.
func (a *Agents) openSession(ctx context.Context, actor Actor, ref, purpose string, progress io.Writer, task bool) (*sandboxSession, error) {
	ws, err := a.finder.findOwn(actor, ref, useAgent)
	switch {
	case err != nil:
		return nil, err
	case actor.Permits.ForceCommand != "":
		return nil, errForceCommand
	case !ws.Agent:
		return nil, agent.ErrOff
	}
	return a.connector.openBy(ctx, a.agents.Enter, actor, ws, purpose, workspace.Visitor{Progress: progress}, protocol.Session{Task: task, Retry: true})
}

// Log copies the latest run's output to out, as text that is safe for a terminal.
func (a *Agents) Log(ctx context.Context, actor Actor, ref string, follow bool, progress, out io.Writer) error {
	s, err := a.openSession(ctx, actor, ref, "agent logs", progress, true)
	if err != nil {
		return err
	}
	defer s.release()
	s.Stdout = plain.Uncoloured(out)
	if err := s.Start(map[bool]string{false: protocol.AgentLogTask, true: protocol.AgentFollowTask}[follow]); err != nil {
		return s.explain(err)
	}
	_, err = s.wait()
	return err
}

// AgentSession is a program to run on the agent side, with the client's streams.
type AgentSession struct {
	// Command is for the agent's shell; if empty, that is a login shell.
	Command string
	// Term is empty if the client has no terminal. With one, Stderr is not used.
	Term                     string
	Size                     WindowSize
	Resize                   <-chan WindowSize
	Stdin                    io.Reader
	Stdout, Stderr, Progress io.Writer
}

// Exec runs anything on the agent side, and returns its exit status.
func (a *Agents) Exec(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	return a.runSession(ctx, actor, ref, "agent exec", false, session)
}

// Attach opens the agent's latest conversation in opencode's own interface, which runs on the agent side.
func (a *Agents) Attach(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	if _, err := a.finder.findOwn(actor, ref, useAgent); err != nil {
		return 0, err
	} else if a.agents.Command != "" {
		return 0, fault.New(fault.Invalid, "this gateway's agent is not opencode, so there is no conversation to join; use `agent logs --follow`, or `agent exec` with ssh -t")
	}
	session.Command = protocol.AgentAttachTask
	return a.runSession(ctx, actor, ref, "agent attach", true, session)
}

func (a *Agents) runSession(ctx context.Context, actor Actor, ref, purpose string, task bool, session AgentSession) (int, error) {
	if session.Term != "" && !actor.Permits.PTY {
		return 0, errNoPTY
	}
	s, err := a.openSession(ctx, actor, ref, purpose, session.Progress, task)
	if err != nil {
		return 0, err
	}
	defer s.release()
	s.Stdout, s.Stderr = session.Stdout, session.Stderr
	stdin, err := s.StdinPipe()
	if err == nil && session.Term != "" {
		err = s.RequestPty(session.Term, max(session.Size.Rows, 1), max(session.Size.Cols, 1), nil)
		go s.forwardResizes(session.Resize)
	}
	if err == nil && session.Command == "" {
		err = s.Shell()
	} else if err == nil {
		err = s.Start(session.Command)
	}
	if err != nil {
		return 0, s.explain(err)
	}
	go func() {
		_ = s.copyInput(stdin, session.Stdin)
		_ = stdin.Close()
	}()
	status, err := s.wait()
	if err != nil && session.Term != "" {
		_, _ = io.WriteString(session.Stdout, protocol.RestoreScreen)
	}
	return status, err
}
