package control

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// connector opens the sessions that the gateway itself runs in a sandbox.
type connector struct {
	manager    *workspace.Manager
	finder     *finder
	authorizer *authorizer
	sessions   *Sessions
}

// A sandboxSession is a session that the gateway itself runs in a workspace: a terminal, an exec or a file call.
type sandboxSession struct {
	*ssh.Session
	client *ssh.Client
	lease  *workspace.Lease
	// ctx ends with the session. Its cause is for the user.
	ctx context.Context
	end context.CancelCauseFunc
}

// open wakes ws and keeps it awake until release. It is listed, killed and revoked as any session is.
func (c *connector) open(ctx context.Context, actor Actor, ws store.Workspace, purpose string, visitor workspace.Visitor, session protocol.Session) (*sandboxSession, error) {
	return c.openBy(ctx, c.manager.Enter, actor, ws, purpose, visitor, session)
}

// openBy is open for the side that enter leads to.
func (c *connector) openBy(ctx context.Context, enter workspace.EnterFunc, actor Actor, ws store.Workspace, purpose string, visitor workspace.Visitor, session protocol.Session) (_ *sandboxSession, err error) {
	s := new(sandboxSession)
	if s.ctx, s.end, err = c.authorizer.whileAllowed(ctx, actor); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.end(err)
		}
	}()
	if actor, err = c.sessions.register(s.ctx, actor, s.end); err != nil {
		return nil, err
	}
	c.sessions.enter(actor, ws, ": "+purpose)
	session.Client = actor.client
	lease, conn, err := workspace.Connect(s.ctx, enter, ws, visitor, session)
	if err != nil {
		return nil, err
	}
	stop := lease.OnEnd(s.end)
	context.AfterFunc(s.ctx, func() {
		stop()
		lease.Release(time.Now())
	})
	s.lease, s.client = lease, side.Client(s.ctx, conn)
	if s.Session, err = s.client.NewSession(); err != nil {
		return nil, s.explain(err)
	}
	return s, nil
}

func (s *sandboxSession) release() { s.end(nil) }

// explain returns why the link failed with err.
func (s *sandboxSession) explain(err error) error {
	if s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	} else if fault.KindOf(err) != fault.Internal {
		return err
	}
	return s.lease.Explain(err)
}

// wait returns the exit status, which for a signal is 128 and its number.
func (s *sandboxSession) wait() (int, error) {
	err := s.Wait()
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok {
		return exit.ExitStatus() & 0xff, nil
	} else if err != nil {
		return 0, s.explain(err)
	}
	return 0, nil
}

// copyInput copies input until its EOF or the session's end, and starts no Read after that. It returns only input's error.
func (s *sandboxSession) copyInput(to io.Writer, input io.Reader) error {
	buffer := make([]byte, 32<<10)
	for input != nil && s.ctx.Err() == nil {
		n, err := input.Read(buffer)
		if n > 0 {
			if _, err := to.Write(buffer[:n]); err != nil {
				return nil // the program has ended, and its status says how
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return context.Cause(s.ctx)
}

// startTask runs one of the supervisor's tasks in the actor's own workspace, and sends it request.
func (c *connector) startTask(ctx context.Context, actor Actor, ref, name, purpose string, request []byte, streams func(*sandboxSession) error) (*sandboxSession, io.WriteCloser, error) {
	ws, err := c.finder.findOwn(actor, ref, "run programs or touch files in that workspace")
	if err != nil {
		return nil, nil, err
	} else if actor.Permits.ForceCommand != "" {
		return nil, nil, errForceCommand
	}
	s, err := c.open(ctx, actor, ws, purpose, workspace.Visitor{}, protocol.Session{Task: true})
	if err != nil {
		return nil, nil, err
	}
	stdin, err := s.StdinPipe()
	if err = cmp.Or(err, streams(s), s.Start(name)); err != nil {
		defer s.release()
		return nil, nil, s.explain(err)
	}
	_, _ = stdin.Write(append(request, '\n')) // a task that could not start says why in its output
	return s, stdin, nil
}

func (s *sandboxSession) forwardResizes(sizes <-chan WindowSize) {
	for {
		select {
		case size, open := <-sizes:
			if !open {
				return
			}
			_ = s.WindowChange(size.Rows, size.Cols)
		case <-s.ctx.Done():
			return
		}
	}
}
