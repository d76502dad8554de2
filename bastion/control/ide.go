package control

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/ide"
	"github.com/postern-ssh/postern/store"
)

// IDEs starts and stops a workspace's IDE.
type IDEs struct {
	store   *store.Store
	manager *workspace.Manager
	ides    *ide.IDEs
	web     WebConfig
	finder  *finder
	signIns *SignIns
	sites   *Sites
}

// IDEState is where an IDE is in its start.
type IDEState = protocol.IDEState

// The states that a face shows differently. The others are steps on the way to IDEReady.
const (
	IDEOff    = protocol.IDEOff
	IDEReady  = protocol.IDEReady
	IDEFailed = protocol.IDEFailed
)

// IDE describes a workspace's IDE. Reason and Notices may come from the sandbox, and are not trusted.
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

// Get describes the IDE without waking its workspace.
func (i *IDEs) Get(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	ws, err := i.finder.find(actor, workspace)
	if err != nil {
		return IDE{}, err
	}
	sites, err := store.Read(i.store, func(tx store.Tx) (store.Sites, error) { return sitesOf(tx, ws.ID) })
	status := protocol.IDEStatus{State: protocol.IDEOff}
	if err == nil && sites.IDE {
		status, err = i.ides.Status(ctx, ws.ID)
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
	return IDE{ws.ID, status, i.web.URL(Origin{ws.ID, protocol.IDESite})}, err
}

// Open starts the IDE in the actor's own workspace, which it creates or wakes, and disturbs nothing else there.
func (i *IDEs) Open(ctx context.Context, actor Actor, workspace string, visitor Visitor) (OpenedIDE, error) {
	if err := cmp.Or(mayLink(actor), checkPermits(actor, protocol.IDESite)); err != nil {
		return OpenedIDE{}, err
	}
	ws, err := i.finder.locateOwn(ctx, actor, workspace, "open that workspace's IDE", visitor)
	if err != nil {
		return OpenedIDE{}, err
	}
	lease, err := i.manager.Enter(ctx, ws, visitor)
	if err != nil {
		return OpenedIDE{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := i.setEnabled(actor, ws, true); err != nil {
		return OpenedIDE{}, err
	}
	// Reading the status also makes the gateway notice an IDE that has exited.
	if _, err := i.ides.Status(ctx, ws.ID); err != nil {
		return OpenedIDE{}, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	origin := Origin{ws.ID, protocol.IDESite}
	pass, err := i.sites.Open(ctx, &actor, origin)
	if err == nil {
		_, err = pass.Enter(Visitor{Progress: visitor.Progress, Automatic: true}) // a stop that has come in between stands
	}
	if err != nil {
		return OpenedIDE{}, err
	}
	status, err := i.ides.Status(ctx, ws.ID)
	return OpenedIDE{i.signIns.link(actor, Address{Origin: origin}), append([]string{}, status.Notices...)}, err
}

// Stop ends the IDE and its pages' connections. Its settings, extensions and history are in the home folder, and stay.
func (i *IDEs) Stop(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	ws, err := i.finder.find(actor, workspace)
	if err == nil {
		err = i.setEnabled(actor, ws, false)
	}
	if err == nil {
		err = i.ides.Stop(context.WithoutCancel(ctx), ws.ID) // or it would run on while its record says off
	}
	if err != nil {
		return IDE{}, err
	}
	return i.Get(ctx, actor, ws.ID)
}

func (i *IDEs) setEnabled(actor Actor, ws store.Workspace, on bool) error {
	action := map[bool]string{true: "ide open", false: "ide stop"}[on]
	return i.sites.update(actor, change{action: action, workspace: ws.ID, target: ws.Name()}, func(sites *store.Sites) error {
		sites.IDE = on
		return nil
	})
}
