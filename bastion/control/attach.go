package control

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/forge"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// ForgeAccess is what the agent side may do with a GitHub or GitLab provider, besides reading the workspace's repo.
type ForgeAccess = store.Forge

// Attachment is the outcome of attaching or detaching.
type Attachment struct {
	Provider  string `json:"provider"`
	Workspace string `json:"workspace"`
	Attached  bool   `json:"attached"`
	Side      string `json:"side"`
	// Scope completes "may only", for a GitHub or GitLab provider that is limited to the repo.
	Scope string `json:"scope"`
	// Shadowed are variables that another provider already sets: one attached earlier, or the user's own.
	Shadowed []string `json:"shadowed"`
}

// attachedWorkspaces returns the ids of owner's workspaces by the keys of their providers.
func attachedWorkspaces(tx store.Tx, owner string) (map[string][]string, error) {
	owned, err := tx.Workspaces().OwnedBy(owner)
	users := map[string][]string{}
	for _, ws := range owned {
		for side, suffix := range map[string]string{store.PersonSide: "", store.AgentSide: AgentSuffix} {
			attached, attachedErr := access.Attached(tx, owner, store.Scope{Workspace: ws.ID, Side: side})
			for _, record := range attached {
				users[record.Key()] = append(users[record.Key()], ws.ID+suffix)
				slices.Sort(users[record.Key()])
			}
			err = errors.Join(err, attachedErr)
		}
	}
	return users, err
}

// attachmentsFor returns those that can name the provider: everyone's only for a shared one.
func attachmentsFor(tx store.Tx, record store.Provider) (all []store.Attachments, err error) {
	if record.Owner == "" {
		return tx.Attachments().All()
	}
	owned, err := tx.Workspaces().OwnedBy(record.Owner)
	for _, ws := range owned {
		sides, readErr := tx.Attachments().WithPrefix(ws.ID)
		all, err = append(all, sides...), errors.Join(err, readErr)
	}
	return all, err
}

// deleteProviders also takes them out of all, since a later provider of the same name must inherit no attachment.
func deleteProviders(tx store.Tx, all []store.Attachments, records ...store.Provider) (err error) {
	for _, record := range records {
		err = errors.Join(err, tx.Providers().Delete(record.Key()))
		for i := range all {
			if a := &all[i]; a.Providers[record.Key()] != 0 || slices.Contains(a.Detached, record.Key()) {
				removeProvider(a, record)
				err = errors.Join(err, tx.Attachments().Put(*a))
			}
		}
	}
	return err
}

func removeProvider(a *store.Attachments, record store.Provider) {
	delete(a.Providers, record.Key())
	delete(a.Forges, record.Key())
	a.Detached = slices.DeleteFunc(a.Detached, func(key string) bool { return key == record.Key() })
}

// Attach gives the actor's own workspace a provider. A private repo
// cannot be cloned without one, so attaching a provider for the repo's host also creates the workspace.
func (ps *Providers) Attach(ctx context.Context, actor Actor, name, workspace string, visitor Visitor) (Attachment, error) {
	workspace, side := cutSide(workspace)
	if side == store.AgentSide {
		return ps.AttachToAgent(actor, name, workspace, store.Forge{})
	}
	record, err := store.Read(ps.store, func(tx store.Tx) (store.Provider, error) { return getProvider(tx, actor, name) })
	if err != nil {
		return Attachment{}, err
	}
	ws, err := ps.finder.findOwn(actor, workspace, "change that workspace's providers")
	if err == nil {
		return ps.setAttached(actor, name, ws, attachRequest{side: side, on: true})
	} else if fault.KindOf(err) != fault.NotFound {
		return Attachment{}, err
	}

	wanted, _ := target.ParseWorkspace(workspace) // find has parsed it
	remote, resolveErr := ps.catalog.Resolve(wanted.Repo)
	if resolveErr != nil || gitAuthorization(ps.access, remote, record).Authorization == "" {
		return Attachment{}, err
	}
	if ws, err = ps.finder.locate(ctx, actor, wanted, repoCredentials{visitor.Agent, []store.Provider{record}}); err != nil {
		return Attachment{}, err
	}
	attachment, err := ps.setAttached(actor, name, ws, attachRequest{side: side, on: true})
	if err != nil {
		return Attachment{}, err
	}
	lease, err := ps.manager.Enter(ctx, ws, visitor)
	if err != nil {
		_, undoErr := ps.setAttached(actor, name, ws, attachRequest{side: side})
		return Attachment{}, cmp.Or(err, undoErr)
	}
	lease.Release(time.Now())
	return attachment, nil
}

// AttachToAgent limits a GitHub or GitLab provider to reading the workspace's repo, and to what forge adds.
func (ps *Providers) AttachToAgent(actor Actor, name, workspace string, forge ForgeAccess) (Attachment, error) {
	workspace, _ = cutSide(workspace)
	ws, err := ps.finder.findOwn(actor, workspace, "change that workspace's providers")
	if err != nil {
		return Attachment{}, err
	}
	return ps.setAttached(actor, name, ws, attachRequest{store.AgentSide, true, forge})
}

// Detach takes a provider away, even one with auto-attach.
func (ps *Providers) Detach(actor Actor, name, workspace string) (Attachment, error) {
	workspace, side := cutSide(workspace)
	ws, err := ps.finder.findOwn(actor, workspace, "change that workspace's providers")
	if err != nil {
		return Attachment{}, err
	}
	return ps.setAttached(actor, name, ws, attachRequest{side: side})
}

type attachRequest struct {
	side  string
	on    bool
	forge store.Forge
}

// scope describes what a provider will be limited to, or refuses a limit that the gate cannot enforce.
func (how attachRequest) scope(record store.Provider, ws store.Workspace) (string, error) {
	kind, _ := provider.FindType(record.Type)
	remote, err := repo.Parse(ws.URL)
	switch {
	case kind.GitUser == "" && how.forge != store.Forge{}:
		return "", fault.New(fault.Invalid, "--push, --pull-requests and --unscoped apply only to a github or gitlab provider; attach this one without them")
	case err != nil || !how.on || how.side != store.AgentSide || kind.GitUser == "" || how.forge.Unscoped:
		return "", err
	case record.Expose:
		return "", fault.New(fault.Invalid, "%s is exposed to the sandbox, so the gate cannot limit it to this repo; use a provider that is not exposed, or add --unscoped", record.Name)
	case remote.Scheme == repo.File:
		return "", fault.New(fault.Invalid, "the workspace's repo is a local path and not on GitHub or GitLab, so %s cannot be limited to it; add --unscoped to attach it with full access", record.Name)
	}
	return provider.Scope{Repo: remote, Branch: ws.Branch, Forge: how.forge}.String(), nil
}

func (ps *Providers) setAttached(actor Actor, name string, ws store.Workspace, how attachRequest) (outcome Attachment, err error) {
	err = ps.recorder.change(actor, func(tx store.Tx) (change, error) {
		record, err := getProvider(tx, actor, name)
		if err != nil {
			return change{}, err
		}
		outcome = Attachment{Provider: record.Name, Workspace: ws.ID, Side: how.side, Attached: how.on, Shadowed: []string{}}
		if outcome.Scope, err = how.scope(record, ws); err != nil {
			return change{}, err
		}
		scope, key := store.Scope{Workspace: ws.ID, Side: how.side}, record.Key()
		before, beforeErr := access.Attached(tx, ws.Owner, scope)
		a, getErr := tx.Attachments().GetOr(store.Attachments{Scope: scope, Providers: map[string]uint64{}})
		revision, err := nextRevision(tx)
		was := slices.ContainsFunc(before, func(p store.Provider) bool { return p.ID == record.ID })
		ch := change{action: "provider attach", workspace: ws.ID, target: record.Name, detail: strings.TrimSpace(how.side + " side " + outcome.Scope), egress: true}
		switch err := errors.Join(beforeErr, getErr, err); {
		case err != nil, how.on && was && a.Forges[key] == how.forge:
			return change{}, err
		case !how.on && !was:
			return change{}, fault.New(fault.NotFound, "%s is not attached to the %s side of %s; see where it is with `provider show %[1]s`", record.Name, how.side, ws.Name())
		case !how.on:
			ch.action = "provider detach"
			removeProvider(&a, record)
			if record.AutoAttach != 0 {
				a.Detached = append(a.Detached, key)
			}
			return ch, tx.Attachments().Put(a)
		case !was:
			removeProvider(&a, record)
			a.Providers[key], outcome.Shadowed = revision, append(outcome.Shadowed, shadowed(record, before)...)
		}
		if a.Forges == nil {
			a.Forges = map[string]store.Forge{}
		}
		a.Forges[key] = how.forge
		return ch, tx.Attachments().Put(a)
	})
	return outcome, err
}

func shadowed(record store.Provider, earlier []store.Provider) []string {
	return slices.DeleteFunc(provider.Variables(record), func(name string) bool {
		return !slices.ContainsFunc(earlier, func(p store.Provider) bool {
			return (p.Owner != "" || record.Owner == "") && slices.Contains(provider.Variables(p), name)
		})
	})
}

// gitAuthorization returns the credential of the first provider that serves remote, if there is one.
func gitAuthorization(loader *access.Loader, remote repo.Remote, records ...store.Provider) forge.Credential {
	origin := provider.OriginOfRepo(remote)
	for _, record := range records {
		if p := loader.Open(record); p != nil && p.GitAuthorization(origin) != "" {
			return forge.Credential{Authorization: p.GitAuthorization(origin), Provider: record.Name, Shared: record.Owner == ""}
		}
	}
	return forge.Credential{}
}
