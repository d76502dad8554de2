package control

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// Restore creates a workspace of the snapshot's repo. Without a branch in its name, it is the repo's default one.
// layer says whether it gets the changes outside the checkout and the home. If it is nil, only the snapshot's owner
// gets them, since they would run with the access of whoever restores them.
func (ss *Snapshots) Restore(ctx context.Context, actor Actor, name, workspace string, layer *bool, visitor Visitor) (Workspace, error) {
	var user store.User
	var snapshot store.Snapshot
	err := ss.store.View(func(tx store.Tx) (err error) {
		if user, snapshot, err = getSnapshot(tx, actor, name); err == nil && !mayRestore(snapshot, user) {
			return fault.New(fault.Denied, "only %s and those they share it with can restore that snapshot; ask them", snapshot.Owner)
		}
		return err
	})
	if err != nil {
		return Workspace{}, err
	}
	ws, err := ss.restoreTarget(actor, snapshot, workspace)
	if err != nil {
		return Workspace{}, err
	}
	withLayer, progress := snapshot.Owner == user.Name, cmp.Or(visitor.Progress, io.Discard)
	if layer != nil {
		withLayer = *layer
	} else if !withLayer && snapshot.LayerChanged {
		_, _ = fmt.Fprintf(progress, "postern: the programs that %s installed or changed are left out, because they would run with your access. If you trust them, restore it with --layer\n", snapshot.Owner)
	}
	if snapshot.Owner != user.Name {
		_, _ = fmt.Fprintf(progress, "postern: these are %s's files. Their git hooks and settings are left out, and their devcontainer.json applies only after `workspace rebuild`\n", snapshot.Owner)
	}
	if !withLayer {
		if snapshot.Volume {
			return Workspace{}, fault.New(fault.Invalid, "a volume snapshot is restored whole; restore it without --no-layer, then run `workspace rebuild %s`", ws.Ref())
		}
		snapshot.Parts = slices.DeleteFunc(snapshot.Parts, func(part store.Part) bool { return protocol.IsLayerPart(part.Name) })
	}
	lease, err := ss.snapshots.Restore(ctx, ws, snapshot, visitor)
	if err != nil {
		return Workspace{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := ss.recorder.record(actor, change{action: "snapshot restore", workspace: ws.ID, target: snapshot.Key()}); err != nil {
		return Workspace{}, err
	}
	return ss.workspaces.Get(actor, ws.ID)
}

// restoreTarget does not contact the repo, which may be gone or out of this user's reach.
func (ss *Snapshots) restoreTarget(actor Actor, snapshot store.Snapshot, typed string) (store.Workspace, error) {
	name, err := target.ParseWorkspace(typed)
	if err != nil {
		return store.Workspace{}, err
	}
	found, err := ss.finder.candidates(actor, name)
	source := snapshot.Source
	switch {
	case err != nil:
		return store.Workspace{}, err
	case found.unresolved == nil && found.remote.Canonical() == source.Canonical:
	case found.unresolved != nil && strings.EqualFold(name.Repo, source.Repo) && snapshot.Owner == actor.User:
	default:
		return store.Workspace{}, fault.New(fault.Invalid, "the snapshot is of the repo %s; restore it as %s+BRANCH, which works only while that name refers to the same repo", source.Repo, target.Workspace{Repo: source.Repo})
	}
	branch := cmp.Or(name.Branch, source.Base)
	_, hasDefault := found.exact("")
	existing, _ := found.exact(branch) // one that was transferred has another id, and must be found in the way too
	return store.Workspace{
		ID:    cmp.Or(existing.ID, found.user.WorkspaceID(source.Canonical, branch)),
		Owner: actor.User, Canonical: source.Canonical, Branch: branch,
		Repo: strings.ToLower(name.Repo), URL: source.URL, Base: source.Base, Default: branch == source.Base && !hasDefault,
	}, nil
}
