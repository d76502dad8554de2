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
	"github.com/postern-ssh/postern/store"
)

// connector opens the sessions that the gateway itself runs in a sandbox.
type connector struct {
	manager    *workspace.Manager
	finder     *finder
	authorizer *authorizer
	sessions   *Sessions
}

// A visit is a session that the gateway itself runs in a workspace: a terminal, an exec or a file call.
type visit struct {
	*ssh.Session
	client *ssh.Client
	lease  *workspace.Lease
	// ctx ends with the visit. Its cause is for the user.
	ctx context.Context
	end context.CancelCauseFunc
}

// open wakes ws and keeps it awake until leave. It is listed, killed and revoked as any session is.
func (c *connector) open(ctx context.Context, actor Actor, ws store.Workspace, purpose string, visitor workspace.Visitor, session protocol.Session) (_ *visit, err error) {
	v := new(visit)
	if v.ctx, v.end, err = c.authorizer.whileAllowed(ctx, actor); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			v.end(err)
		}
	}()
	if actor, err = c.sessions.register(v.ctx, actor, v.end); err != nil {
		return nil, err
	}
	c.sessions.enter(actor, ws, ": "+purpose)
	if visitor.Progress == nil {
		visitor.Progress = io.Discard
	}
	session.Client = actor.client
	lease, conn, err := c.manager.Connect(v.ctx, ws, visitor, session)
	if err != nil {
		return nil, err
	}
	stop := lease.OnEnd(v.end)
	context.AfterFunc(v.ctx, func() {
		stop()
		lease.Release(time.Now())
	})
	v.lease, v.client = lease, workspace.Client(v.ctx, conn)
	if v.Session, err = v.client.NewSession(); err != nil {
		return nil, v.explain(err)
	}
	return v, nil
}

func (v *visit) leave() { v.end(nil) }

// explain returns why the link failed with err.
func (v *visit) explain(err error) error {
	if v.ctx.Err() != nil {
		return context.Cause(v.ctx)
	} else if fault.KindOf(err) != fault.Internal {
		return err
	}
	return v.lease.Explain(err)
}

// wait returns the exit status, which for a signal is 128 and its number.
func (v *visit) wait() (int, error) {
	err := v.Wait()
	if exit, ok := errors.AsType[*ssh.ExitError](err); ok {
		return exit.ExitStatus() & 0xff, nil
	} else if err != nil {
		return 0, v.explain(err)
	}
	return 0, nil
}

// feed copies input until its EOF or the visit's end, and starts no Read after that. It returns only input's error.
func (v *visit) feed(to io.Writer, input io.Reader) error {
	buffer := make([]byte, 32<<10)
	for input != nil && v.ctx.Err() == nil {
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
	return context.Cause(v.ctx)
}

// startTask runs one of the supervisor's tasks in the actor's own workspace, and sends it request.
func (c *connector) startTask(ctx context.Context, actor Actor, ref, name, purpose string, request []byte, streams func(*visit) error) (*visit, io.WriteCloser, error) {
	ws, err := c.finder.findOwn(actor, ref, "run programs or touch files in that workspace")
	if err != nil {
		return nil, nil, err
	} else if actor.Permits.ForceCommand != "" {
		return nil, nil, errForced
	}
	v, err := c.open(ctx, actor, ws, purpose, workspace.Visitor{}, protocol.Session{Task: true})
	if err != nil {
		return nil, nil, err
	}
	stdin, err := v.StdinPipe()
	if err = cmp.Or(err, streams(v), v.Start(name)); err != nil {
		defer v.leave()
		return nil, nil, v.explain(err)
	}
	_, _ = stdin.Write(append(request, '\n')) // a task that could not start says why in its output
	return v, stdin, nil
}

func (v *visit) follow(sizes <-chan WindowSize) {
	for {
		select {
		case size, open := <-sizes:
			if !open {
				return
			}
			_ = v.WindowChange(size.Rows, size.Cols)
		case <-v.ctx.Done():
			return
		}
	}
}
