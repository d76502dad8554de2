package control

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// Workspace describes a workspace to its owner or an admin.
type Workspace struct {
	ID       string      `json:"id"`
	User     string      `json:"user"`
	Repo     string      `json:"repo"`
	Branch   string      `json:"branch"`
	Default  bool        `json:"default"`
	URL      string      `json:"url"`
	Phase    store.Phase `json:"phase"`
	Reason   string      `json:"reason"`
	Agent    bool        `json:"agent"`
	Sessions int         `json:"sessions"`
	Created  time.Time   `json:"created"`
	LastUsed time.Time   `json:"last_used"`
}

// Name is how commands and messages refer to the workspace.
func (w Workspace) Name() string { return w.Repo + "+" + w.Branch }

func describe(ws store.Workspace, sessions map[string]int) Workspace {
	return Workspace{
		ID: ws.ID, User: ws.Owner, Repo: ws.Repo, Branch: ws.Branch, Default: ws.Default, URL: ws.URL,
		Agent: ws.Agent, Phase: ws.Phase, Reason: ws.Reason, Sessions: sessions[ws.ID], Created: ws.Created, LastUsed: ws.LastUsed,
	}
}

// Connect creates or wakes the actor's own workspace, and opens a link into it.
func (c *Control) Connect(ctx context.Context, actor Actor, name target.Workspace, visitor workspace.Visitor, session protocol.Session) (*workspace.Lease, *link.Conn, error) {
	ws, err := c.locate(ctx, actor, name, means{agent: visitor.Agent})
	if err != nil {
		return nil, nil, err
	}
	c.enter(actor, ws, "")
	session.ForceCommand = actor.Permits.ForceCommand
	return c.Manager.Connect(ctx, ws, visitor, session)
}

// Workspaces lists the actor's workspaces. With everyone, an admin gets all.
func (c *Control) Workspaces(actor Actor, everyone bool, page Page) ([]Workspace, error) {
	records, err := store.Read(c.Store, func(tx store.Tx) ([]store.Workspace, error) {
		user, err := account(tx, actor)
		if err != nil {
			return nil, err
		} else if everyone && user.Admin {
			return readWorkspacePage(tx.Workspaces(), page)
		}
		return tx.Workspaces().OwnedBy(user.Name)
	})
	sessions := c.countSessions(records)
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
func (c *Control) countSessions(in []store.Workspace) map[string]int {
	const short = 200
	if len(in) == 0 {
		return nil
	} else if len(in) > short {
		return c.sessions.perWorkspace()
	}
	ids := make([]string, len(in))
	for i, ws := range in {
		ids[i] = ws.ID
	}
	return c.sessions.perWorkspace(ids...)
}

// Workspace describes one workspace.
func (c *Control) Workspace(actor Actor, name string) (Workspace, error) {
	ws, err := c.find(actor, name)
	return describe(ws, c.sessions.perWorkspace(ws.ID)), err
}

// StartWorkspace creates or wakes the actor's own workspace.
func (c *Control) StartWorkspace(ctx context.Context, actor Actor, typed string, visitor workspace.Visitor) (Workspace, error) {
	ws, err := c.locateOwn(ctx, actor, typed, "start that workspace", visitor)
	if err != nil {
		return Workspace{}, err
	}
	lease, err := c.Manager.Enter(ctx, ws, visitor)
	if err != nil {
		return Workspace{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := c.record(actor, change{action: "workspace start", workspace: ws.ID, target: ws.Name()}); err != nil {
		return Workspace{}, err
	}
	return c.Workspace(actor, ws.ID)
}

// StopWorkspace puts a workspace to sleep, and ends its sessions.
func (c *Control) StopWorkspace(ctx context.Context, actor Actor, name string) (Workspace, error) {
	ws, err := c.find(actor, name)
	if err != nil {
		return Workspace{}, err
	}
	if err := c.record(actor, change{action: "workspace stop", workspace: ws.ID, target: ws.Name()}); err != nil {
		return Workspace{}, err
	}
	if err := c.Manager.Stop(ctx, ws.ID, fault.New(fault.Unavailable, "%s stopped the workspace; log in again to wake it", actor.User)); err != nil {
		return Workspace{}, err
	}
	stopped, err := c.Workspace(actor, ws.ID)
	if fault.KindOf(err) == fault.NotFound { // its first clone was under way, and went with it
		ws.Phase = store.Deleting
		return describe(ws, nil), nil
	}
	return stopped, err
}

// Loss says, as a sentence, what deleting the workspace would destroy that no
// remote has. It is empty only if there is known to be nothing.
func (c *Control) Loss(ctx context.Context, actor Actor, name string) (string, error) {
	ws, err := c.find(actor, name)
	if err != nil {
		return "", err
	}
	unsaved, err := c.Manager.Unsaved(ctx, ws)
	if err != nil {
		c.Log.Warn("cannot check for unsaved work", "workspace", ws.ID, "error", err)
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

// DeleteWorkspace removes a workspace with its checkout and home.
func (c *Control) DeleteWorkspace(ctx context.Context, actor Actor, name string) error {
	ws, err := c.find(actor, name)
	if err != nil {
		return err
	}
	if err := c.record(actor, change{action: "workspace delete", workspace: ws.ID, target: ws.Name()}); err != nil {
		return err
	}
	defer c.revoked.Notify() // its tunnel tokens go with it
	return c.Manager.Delete(ctx, ws.ID, fault.New(fault.Unavailable, "%s deleted the workspace", actor.User))
}

// literal matches a user name that a shell and ssh_config both leave as it is.
var literal = regexp.MustCompile(`^[A-Za-z0-9_.+~-]+$`)

// Login is the SSH user name that opens the workspace. It needs no quotes: where the names would, it has the id.
func (w Workspace) Login() string {
	login := target.Target{User: w.User, Workspace: target.Workspace{Repo: w.Repo, Branch: w.Branch}}
	if w.Default {
		login.Branch = ""
	}
	if !literal.MatchString(login.String()) {
		login.Workspace = target.Workspace{Repo: w.ID}
	}
	return login.String()
}
