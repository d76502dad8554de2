package control

import (
	"cmp"
	"context"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/workspace/snapshot"
	"github.com/postern-ssh/postern/store"
)

const (
	maxDescription = 500
	maxShares      = 200 // of one snapshot
)

// Snapshots saves, shares and restores workspaces.
type Snapshots struct {
	store      *store.Store
	snapshots  *snapshot.Snapshots
	finder     *finder
	recorder   *recorder
	workspaces *Workspaces
}

var snapshotName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,62}$`)

// Snapshot describes a snapshot.
type Snapshot struct {
	// Name is owner/name for another user's.
	Name        string `json:"name"`
	Owner       string `json:"owner"`
	Description string `json:"description"`
	Repo        string `json:"repo"`
	Branch      string `json:"branch"`
	// Kind is archive, or volume for one that the cluster's storage holds.
	Kind       string    `json:"kind"`
	Size       int64     `json:"size"`
	SharedWith []string  `json:"shared_with"` // shown to its owner and to admins
	Created    time.Time `json:"created"`
	// LayerChanged is set if it has changes outside the checkout and the home.
	LayerChanged bool `json:"layer_changed"`
}

func describeSnapshot(s store.Snapshot, to store.User) Snapshot {
	described := Snapshot{s.Name, s.Owner, s.Description, s.Source.Repo, s.Source.Branch, "archive", s.Size, []string{}, s.Created, s.LayerChanged}
	if s.Owner != to.Name {
		described.Name = s.Key()
	}
	if s.Owner == to.Name || to.Admin {
		described.SharedWith = append(described.SharedWith, s.SharedWith...)
	}
	if s.Volume {
		described.Kind = "volume"
	}
	return described
}

func mayRestore(s store.Snapshot, user store.User) bool {
	return s.Owner == user.Name || slices.Contains(s.SharedWith, user.Name)
}

// visibleSnapshots are the user's own and those shared with them. An admin sees all, so as to free space, but cannot restore them.
func visibleSnapshots(tx store.Tx, actor Actor) (store.User, []store.Snapshot, error) {
	user, err := account(tx, actor)
	if err != nil {
		return user, nil, err
	}
	all, err := tx.Snapshots().All()
	return user, slices.DeleteFunc(all, func(s store.Snapshot) bool { return !s.Whole || !mayRestore(s, user) && !user.Admin }), err
}

// getSnapshot takes owner/name, or a bare name: the user's own, else the only one of that name shared with them.
func getSnapshot(tx store.Tx, actor Actor, name string) (store.User, store.Snapshot, error) {
	user, all, err := visibleSnapshots(tx, actor)
	name = strings.ToLower(strings.ReplaceAll(name, "~", "/"))
	if i := slices.IndexFunc(all, func(s store.Snapshot) bool { return s.Key() == name || s.Key() == user.Name+"/"+name }); i >= 0 {
		return user, all[i], nil
	}
	shared := slices.DeleteFunc(all, func(s store.Snapshot) bool { return s.Name != name || !mayRestore(s, user) })
	if len(shared) == 1 {
		return user, shared[0], nil
	}
	return user, store.Snapshot{}, cmp.Or(err, fault.New(fault.NotFound, "you have no snapshot %.100q, or several with that name; give the name as `snapshot list` shows it", name))
}

// List lists by owner and name.
func (ss *Snapshots) List(actor Actor) ([]Snapshot, error) {
	return store.Read(ss.store, func(tx store.Tx) (described []Snapshot, err error) {
		user, all, err := visibleSnapshots(tx, actor)
		for _, s := range all {
			described = append(described, describeSnapshot(s, user))
		}
		return described, err
	})
}

// SnapshotSpec is what to save a workspace as.
type SnapshotSpec struct {
	Name, Description string
	// Archive asks for an archive even where the cluster's storage could do it. Only an archive can be shared.
	Archive bool
}

// Create saves the checkout and home of the actor's own workspace.
func (ss *Snapshots) Create(ctx context.Context, actor Actor, workspace string, spec SnapshotSpec, progress io.Writer) (Snapshot, error) {
	ws, err := ss.finder.findOwn(actor, workspace, "make a snapshot of that workspace")
	name := strings.ToLower(spec.Name)
	switch {
	case err != nil:
		return Snapshot{}, err
	case !snapshotName.MatchString(name):
		return Snapshot{}, fault.New(fault.Invalid, "%.70q is not a valid snapshot name; use up to 63 letters, digits and ._-", spec.Name)
	case len(spec.Description) > maxDescription:
		return Snapshot{}, fault.New(fault.Limit, "a description may have %d bytes; shorten it", maxDescription)
	}
	made, err := ss.snapshots.Create(ctx, ws, store.Snapshot{Name: name, Description: plain.Line(spec.Description)}, spec.Archive, progress)
	if err != nil {
		return Snapshot{}, err
	}
	return describeSnapshot(made, store.User{Name: actor.User}), ss.recorder.record(actor, change{action: "snapshot create", workspace: ws.ID, target: name})
}

// Share lets another user restore the checkout of the actor's own snapshot, or with share false no longer.
func (ss *Snapshots) Share(actor Actor, name, with string, share bool) (described Snapshot, err error) {
	err = ss.recorder.change(actor, func(tx store.Tx) (change, error) {
		user, snapshot, err := getSnapshot(tx, actor, name)
		if err != nil {
			return change{}, err
		} else if snapshot.Owner != user.Name {
			return change{}, fault.New(fault.Denied, "only %s can share that snapshot; ask them", snapshot.Owner)
		}
		other, err := getUser(tx, with)
		if fault.KindOf(err) == fault.NotFound {
			return change{}, fault.New(fault.NotFound, "there is no such user; ask them to run `whoami` for their user name")
		} else if err != nil {
			return change{}, err
		}
		ch := change{action: "snapshot unshare", target: snapshot.Name, detail: other.Name}
		if !share && !slices.Contains(snapshot.SharedWith, other.Name) {
			return change{}, fault.New(fault.NotFound, "%s is not shared with %s, so nothing was changed; see who has it with `snapshot list`", snapshot.Name, other.Name)
		}
		snapshot.SharedWith = slices.DeleteFunc(snapshot.SharedWith, func(name string) bool { return name == other.Name })
		switch {
		case !share:
		case snapshot.Volume:
			return change{}, fault.New(fault.Invalid, "that snapshot includes your home folder, so it cannot be shared; make one with --archive, and share that")
		case other.Name == user.Name || len(snapshot.SharedWith) >= maxShares:
			return change{}, fault.New(fault.Invalid, "a snapshot can be shared with up to %d users other than its owner; name another, or unshare it", maxShares)
		default:
			ch.action, snapshot.SharedWith = "snapshot share", append(snapshot.SharedWith, other.Name)
		}
		described = describeSnapshot(snapshot, user)
		return ch, tx.Snapshots().Put(snapshot)
	})
	return described, err
}

// unshareAll keeps a later user of the same name from inheriting what was shared with this one.
func unshareAll(tx store.Tx, user string) error {
	all, err := tx.Snapshots().All()
	for _, s := range all {
		if i := slices.Index(s.SharedWith, user); i >= 0 {
			s.SharedWith = slices.Delete(s.SharedWith, i, i+1)
			err = errors.Join(err, tx.Snapshots().Put(s))
		}
	}
	return err
}

// Delete is for its owner or an admin. Workspaces that were restored from it stay.
func (ss *Snapshots) Delete(actor Actor, name string) (described Snapshot, err error) {
	var snapshot store.Snapshot
	err = ss.recorder.change(actor, func(tx store.Tx) (_ change, err error) {
		var user store.User
		if user, snapshot, err = getSnapshot(tx, actor, name); err == nil && snapshot.Owner != user.Name && !user.Admin {
			err = fault.New(fault.Denied, "only %s or an admin can delete that snapshot; ask them", snapshot.Owner)
		}
		described = describeSnapshot(snapshot, user)
		return change{action: "snapshot delete", target: snapshot.Key()}, err
	})
	if err != nil {
		return Snapshot{}, err
	}
	return described, ss.snapshots.Delete(snapshot)
}
