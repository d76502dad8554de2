package control

import (
	"context"
	"errors"
	"io"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// locateOwn is locate for a name as it was typed. action completes "only NAME can".
func (c *Control) locateOwn(ctx context.Context, actor Actor, typed, action string, visitor workspace.Visitor) (store.Workspace, error) {
	if target.IsID(typed) {
		return c.findOwn(actor, typed, action)
	}
	name, err := target.ParseWorkspace(typed)
	if err != nil {
		return store.Workspace{}, err
	}
	return c.locate(ctx, actor, name, means{agent: visitor.Agent})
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

// visit wakes ws and keeps it awake until leave. It is listed, killed and revoked as any session is.
func (c *Control) visit(ctx context.Context, actor Actor, ws store.Workspace, purpose string, visitor workspace.Visitor, session protocol.Session) (_ *visit, err error) {
	v := new(visit)
	if v.ctx, v.end, err = c.whileAllowed(ctx, actor); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			v.end(err)
		}
	}()
	if actor, err = c.register(v.ctx, actor, v.end); err != nil {
		return nil, err
	}
	c.enter(actor, ws, ": "+purpose)
	if visitor.Progress == nil {
		visitor.Progress = io.Discard
	}
	session.Client = actor.client
	lease, conn, err := c.Manager.Connect(v.ctx, ws, visitor, session)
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
