package control

import (
	"cmp"
	"context"
	"io"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// IDE describes a workspace's IDE. Reason and Notices may be the sandbox's own claim.
type IDE struct {
	Workspace string `json:"workspace"`
	protocol.IDEStatus
	// Address holds no secret.
	Address string `json:"address"`
}

// OpenedIDE is an IDE that is ready, with a link that signs in to it.
type OpenedIDE struct {
	Link
	Notices []string `json:"notices"`
}

// IDE describes the IDE without waking its workspace.
func (c *Control) IDE(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	ws, err := c.find(actor, workspace)
	if err != nil {
		return IDE{}, err
	}
	sites, err := store.Read(c.Store, func(tx store.Tx) (store.Sites, error) { return sitesOf(tx, ws.ID) })
	status := protocol.IDEStatus{State: protocol.IDEOff}
	if err == nil && sites.IDE {
		status, err = c.Manager.IDEStatus(ctx, ws.ID)
	}
	switch {
	case !sites.IDE:
	case status.State == protocol.IDEOff && ws.Phase == store.Failed:
		status.State, status.Reason = protocol.IDEFailed, ws.Reason
	case status.State == protocol.IDEOff:
		status.State, status.Reason = protocol.IDEPending, "the workspace is "+string(ws.Phase)+", and the IDE starts when its address is opened"
	case ws.Owner != actor.User:
		status.Reason, status.Notices = "", nil // an admin manages workspaces, and does not read what is in them
	}
	status.Notices = append([]string{}, status.Notices...)
	return IDE{ws.ID, status, c.Web.URL(Origin{ws.ID, protocol.IDESite})}, err
}

// OpenIDE starts the IDE in the actor's own workspace, which it creates or wakes, and disturbs nothing else there.
func (c *Control) OpenIDE(ctx context.Context, actor Actor, workspace string, visitor workspace.Visitor) (OpenedIDE, error) {
	if err := cmp.Or(mayLink(actor), permits(actor, protocol.IDESite)); err != nil {
		return OpenedIDE{}, err
	}
	ws, err := c.locateOwn(ctx, actor, workspace, "open that workspace's IDE", visitor)
	if err != nil {
		return OpenedIDE{}, err
	}
	lease, err := c.Manager.Enter(ctx, ws, visitor)
	if err != nil {
		return OpenedIDE{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := c.switchIDE(actor, ws, true); err != nil {
		return OpenedIDE{}, err
	}
	// A look at its status also tells the gateway of an IDE that has died unseen.
	if _, err := c.Manager.IDEStatus(ctx, ws.ID); err != nil {
		return OpenedIDE{}, err
	}
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	origin := Origin{ws.ID, protocol.IDESite}
	pass, err := c.Browse(ctx, &actor, origin)
	if err == nil {
		_, err = pass.Enter(cmp.Or(visitor.Progress, io.Discard))
	}
	if err != nil {
		return OpenedIDE{}, err
	}
	status, err := c.Manager.IDEStatus(ctx, ws.ID)
	return OpenedIDE{c.link(actor, origin), append([]string{}, status.Notices...)}, err
}

// StopIDE ends the IDE and its pages' connections. Its settings, extensions and history are in the home folder, and stay.
func (c *Control) StopIDE(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	ws, err := c.find(actor, workspace)
	if err == nil {
		err = c.switchIDE(actor, ws, false)
	}
	if err == nil {
		err = c.Manager.StopIDE(context.WithoutCancel(ctx), ws.ID) // or it would run on while its record says off
	}
	if err != nil {
		return IDE{}, err
	}
	return c.IDE(ctx, actor, ws.ID)
}

func (c *Control) switchIDE(actor Actor, ws store.Workspace, on bool) error {
	action := map[bool]string{true: "ide open", false: "ide stop"}[on]
	return c.changeSites(actor, change{action: action, workspace: ws.ID, target: ws.Name()}, func(sites *store.Sites) error {
		sites.IDE = on
		return nil
	})
}
