package control

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Workspaces creates, starts, stops and deletes workspaces.
type Workspaces struct {
	store      *store.Store
	journal    *journal.Journal
	manager    *workspace.Manager
	log        *slog.Logger
	registry   *registry
	revoked    *revocations
	finder     *finder
	authorizer *authorizer
	recorder   *recorder
	sessions   *Sessions

	creating sync.Map // the ids that Create is working on
}

// Phase is where a workspace is in its lifecycle.
type Phase = store.Phase

// The phases.
const (
	PhaseProvisioning = store.Provisioning
	PhaseReady        = store.Ready
	PhaseSleeping     = store.Sleeping
	PhaseFailed       = store.Failed
	PhaseDeleting     = store.Deleting
)

// Visitor is the client that waits for a workspace: where its progress goes, and its forwarded SSH agent.
type Visitor = workspace.Visitor

// SSHAgent opens the client's forwarded SSH agent.
type SSHAgent = repo.Agent

// ErrShutdown is why sessions and calls end when the gateway stops.
var ErrShutdown = workspace.ErrShutdown

// Workspace describes a workspace to its owner or an admin.
type Workspace struct {
	ID       string    `json:"id"`
	User     string    `json:"user"`
	Repo     string    `json:"repo"`
	Branch   string    `json:"branch"`
	Default  bool      `json:"default"`
	URL      string    `json:"url"`
	Phase    Phase     `json:"phase"`
	Reason   string    `json:"reason"`
	Agent    bool      `json:"agent"`
	Sessions int       `json:"sessions"`
	Created  time.Time `json:"created"`
	LastUsed time.Time `json:"last_used"`

	// CheckedOut is the branch, or the start of the commit's name, that the checkout was last seen on.
	CheckedOut string `json:"checked_out"`
}

// Name is how commands and messages refer to the workspace.
func (w Workspace) Name() string { return w.Repo + "+" + w.Branch }

// BranchLabel is the branch in the workspace's name, with what is checked out if that is another.
func (w Workspace) BranchLabel() string {
	if w.CheckedOut == "" || w.CheckedOut == w.Branch {
		return w.Branch
	}
	return w.Branch + " (on " + w.CheckedOut + ")"
}

// SetAside reports whether its owner was removed, and a new user has the name. Nobody can log in to it.
func (w Workspace) SetAside() bool { return store.Workspace{Owner: w.User}.Account() != w.User }

func describe(ws store.Workspace, sessions map[string]int) Workspace {
	if sessions[ws.ID] > 0 {
		ws.LastUsed = store.Now()
	}
	return Workspace{
		ID: ws.ID, User: ws.Owner, Repo: ws.Repo, Branch: ws.Branch, Default: ws.Default, URL: ws.URL,
		Agent: ws.Agent, Phase: ws.Phase, Reason: ws.Reason, Sessions: sessions[ws.ID], Created: ws.Created, LastUsed: ws.LastUsed,
		CheckedOut: cmp.Or(ws.Head, ws.Branch),
	}
}

// Connect creates or wakes the actor's own workspace, and opens a link into it.
func (w *Workspaces) Connect(ctx context.Context, actor Actor, name target.Workspace, visitor Visitor, session protocol.Session) (*workspace.Lease, *link.Conn, error) {
	ws, err := w.finder.locate(ctx, actor, name, repoCredentials{agent: visitor.Agent})
	if err != nil {
		return nil, nil, err
	}
	w.sessions.enter(actor, ws, "")
	session.ForceCommand = actor.Permits.ForceCommand
	return workspace.Connect(ctx, w.manager.Enter, ws, visitor, session)
}

// List lists the actor's workspaces. With everyone, an admin gets all.
func (w *Workspaces) List(actor Actor, everyone bool, page Page) ([]Workspace, error) {
	w.journal.FlushWorkspaces()
	records, err := store.Read(w.store, func(tx store.Tx) ([]store.Workspace, error) {
		user, err := account(tx, actor)
		if err != nil {
			return nil, err
		} else if everyone && user.Admin {
			return readWorkspacePage(tx.Workspaces(), page)
		}
		return tx.Workspaces().OwnedBy(user.Name)
	})
	sessions := w.countSessions(records)
	workspaces := make([]Workspace, len(records))
	for i, ws := range records {
		workspaces[i] = describe(ws, sessions)
	}
	slices.SortFunc(workspaces, func(a, b Workspace) int {
		return cmp.Or(strings.Compare(a.User, b.User), strings.Compare(a.Repo, b.Repo), strings.Compare(a.Branch, b.Branch), strings.Compare(a.ID, b.ID))
	})
	return workspaces, err
}

// countSessions asks for the counts of a short list by name, and for those of a long one all at once.
func (w *Workspaces) countSessions(in []store.Workspace) map[string]int {
	const short = 200
	if len(in) == 0 {
		return nil
	} else if len(in) > short {
		return w.registry.perWorkspace()
	}
	ids := make([]string, len(in))
	for i, ws := range in {
		ids[i] = ws.ID
	}
	return w.registry.perWorkspace(ids...)
}

// Get describes one workspace.
func (w *Workspaces) Get(actor Actor, name string) (Workspace, error) {
	w.journal.FlushWorkspaces()
	ws, err := w.finder.find(actor, name)
	return describe(ws, w.registry.perWorkspace(ws.ID)), err
}

// Start creates or wakes the actor's own workspace.
func (w *Workspaces) Start(ctx context.Context, actor Actor, typed string, visitor Visitor) (Workspace, error) {
	ws, err := w.finder.locateOwn(ctx, actor, typed, "start that workspace", visitor)
	if err != nil {
		return Workspace{}, err
	}
	lease, err := w.manager.Enter(ctx, ws, visitor)
	if err != nil {
		return Workspace{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := w.recorder.record(actor, change{action: "workspace start", workspace: ws.ID, target: ws.Name()}); err != nil {
		return Workspace{}, err
	}
	return w.Get(actor, ws.ID)
}

// Stop puts a workspace to sleep, and ends its sessions.
func (w *Workspaces) Stop(ctx context.Context, actor Actor, name string) (Workspace, error) {
	ws, err := w.finder.find(actor, name)
	if err != nil {
		return Workspace{}, err
	}
	if err := w.recorder.record(actor, change{action: "workspace stop", workspace: ws.ID, target: ws.Name()}); err != nil {
		return Workspace{}, err
	}
	if err := w.manager.Stop(ctx, ws.ID, fault.New(fault.Unavailable, "%s stopped the workspace; log in again to wake it", actor.User)); err != nil {
		return Workspace{}, err
	}
	stopped, err := w.Get(actor, ws.ID)
	if fault.KindOf(err) == fault.NotFound { // its first clone was under way, and went with it
		ws.Phase = store.Deleting
		return describe(ws, nil), nil
	}
	return stopped, err
}

// UnsavedWork says, as a sentence, what deleting the workspace would destroy that no
// remote has. It is empty only if there is known to be nothing.
func (w *Workspaces) UnsavedWork(ctx context.Context, actor Actor, name string) (string, error) {
	ws, err := w.finder.find(actor, name)
	if err != nil {
		return "", err
	}
	unsaved, err := w.manager.Unsaved(ctx, ws)
	if err != nil {
		w.log.Warn("cannot check for unsaved work", "workspace", ws.ID, "error", err)
		return ws.Name() + " could not be checked for uncommitted or unpushed work", nil
	}
	var parts []string
	count := func(n int, one, many string) {
		if n == 1 {
			parts = append(parts, "1 "+one)
		} else if n > 1 {
			parts = append(parts, fmt.Sprint(n, " ", many))
		}
	}
	count(unsaved.Files, "uncommitted change", "uncommitted changes")
	count(unsaved.Commits, "unpushed commit", "unpushed commits")
	count(unsaved.Stashes, "stash", "stashes")
	if len(parts) == 0 {
		return "", nil
	}
	return ws.Name() + " has " + strings.Join(parts, " and "), nil
}

// Delete removes a workspace with its checkout and home.
func (w *Workspaces) Delete(ctx context.Context, actor Actor, name string) error {
	ws, err := w.finder.find(actor, name)
	if err != nil {
		return err
	}
	if err := w.recorder.record(actor, change{action: "workspace delete", workspace: ws.ID, target: ws.Name()}); err != nil {
		return err
	}
	defer w.revoked.Notify() // its tunnel tokens go with it
	return w.manager.Delete(ctx, ws.ID, fault.New(fault.Unavailable, "%s deleted the workspace", actor.User))
}
