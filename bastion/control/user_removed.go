package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// A removed user's workspaces and snapshots keep their owner's name until a new user gets that name. Then they
// pass to an owner that nobody can log in as, store.User.Predecessor, from which only an admin can transfer them.

// belongings are what stays when a user is removed.
type belongings struct {
	workspaces []store.Workspace
	snapshots  []store.Snapshot
}

func belongingsOf(tx store.Tx, owner string) (belongings, error) {
	workspaces, err := tx.Workspaces().OwnedBy(owner)
	snapshots, snapshotsErr := tx.Snapshots().WithPrefix(owner + "/")
	return belongings{workspaces, snapshots}, errors.Join(err, snapshotsErr)
}

func (b belongings) empty() bool { return len(b.workspaces)+len(b.snapshots) == 0 }

func (b belongings) String() string {
	parts := []string{counted(len(b.workspaces), "workspace"), counted(len(b.snapshots), "snapshot")}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return strings.HasPrefix(part, "0 ") }), " and ")
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprint(n, " ", noun, "s")
}

// giveTo moves all but what the new owner already has under the same name. Those are returned as clashes.
func (b belongings) giveTo(tx store.Tx, owner string) (moved belongings, clashes []string, err error) {
	has, err := belongingsOf(tx, owner)
	for _, ws := range b.workspaces {
		if ws.Owner = owner; slices.ContainsFunc(has.workspaces, ws.Same) {
			clashes = append(clashes, "the workspace "+ws.Name())
			continue
		}
		ws.Default = ws.Default && !slices.ContainsFunc(has.workspaces, func(own store.Workspace) bool { return own.Default && own.Canonical == ws.Canonical })
		moved.workspaces = append(moved.workspaces, ws)
		err = errors.Join(err, tx.Workspaces().Delete(ws.ID), tx.Workspaces().Put(ws))
	}
	for _, s := range b.snapshots {
		if slices.ContainsFunc(has.snapshots, func(own store.Snapshot) bool { return own.Name == s.Name }) {
			clashes = append(clashes, "the snapshot "+s.Name)
			continue
		}
		err = errors.Join(err, tx.Snapshots().Delete(s.Key()))
		s.Owner, s.SharedWith = owner, slices.DeleteFunc(s.SharedWith, func(name string) bool { return name == owner })
		moved.snapshots = append(moved.snapshots, s)
		err = errors.Join(err, tx.Snapshots().Put(s))
	}
	return moved, clashes, err
}

// forgetUser deletes a user with all that is theirs, apart from their belongings.
func forgetUser(tx store.Tx, user store.User, left belongings) error {
	providers, err := tx.Providers().WithPrefix(user.Name + "/")
	attachments, attachmentsErr := tx.Attachments().All()
	drafts, draftsErr := tx.Drafts().All()
	for _, ws := range left.workspaces {
		err = errors.Join(err, tx.Sites().Delete(ws.ID))
	}
	for _, d := range drafts {
		if _, seen := d.SeenBy[user.Name]; seen {
			delete(d.SeenBy, user.Name)
			err = errors.Join(err, tx.Drafts().Put(d))
		}
	}
	return errors.Join(err, attachmentsErr, draftsErr,
		tx.DeleteTokens(func(t store.Token) bool { return t.User == user.Name }), deleteProviders(tx, attachments, providers...),
		unshareAll(tx, user.Name), tx.Settings().Delete(settings.PersonalID(user.Name)+"/"), tx.Users().Delete(user.Name),
		tx.UsedNames().Put(store.UsedName{Name: user.Name, Generation: user.Generation}))
}

// newUser is the one way to make a user's record, which the caller stores. left is what an
// earlier user of the name left: with takeOver it is the new user's, and else their predecessor's.
func newUser(tx store.Tx, name string, takeOver bool) (user store.User, left belongings, err error) {
	user = store.User{Name: name, Created: store.Now()}
	left, leftErr := belongingsOf(tx, name)
	route, routeErr := tx.Routes().GetOr(store.Route{})
	used, usedErr := tx.UsedNames().GetOr(store.UsedName{Name: name, Generation: -1})
	if err := errors.Join(leftErr, routeErr, usedErr); err != nil {
		return user, left, err
	}
	provider, routed := strings.CutPrefix(route.Provider, name+"/")
	if used.Generation < 0 && left.empty() && !routed {
		return user, left, nil
	}
	// The time is exact, since the audit trail tells the two users apart by it.
	user.Generation, user.Created = max(used.Generation, 0)+1, time.Now().UTC()
	err = forgetUser(tx, user, left)
	if routed { // or a provider of the new user's would get everyone's inference
		route.Provider = user.Predecessor() + "/" + provider
		err = errors.Join(err, tx.Routes().Put(route))
	}
	if !takeOver {
		_, _, moveErr := left.giveTo(tx, user.Predecessor())
		err = errors.Join(err, moveErr)
	}
	return user, left, err
}

// getOrNewUser is for the operator's ways to make an admin, which take nothing over.
func getOrNewUser(tx store.Tx, name string) (store.User, error) {
	user, err := tx.Users().Get(name)
	if errors.Is(err, store.ErrNotFound) {
		user, _, err = newUser(tx, name, false)
	}
	return user, err
}

// Transfer is the outcome of giving a removed user's workspaces and snapshots to a user.
type Transfer struct {
	From       string   `json:"from"`
	To         string   `json:"to"`
	Workspaces int      `json:"workspaces"`
	Snapshots  int      `json:"snapshots"`
	Warnings   []string `json:"warnings,omitempty"`
}

// Summary says what was done, as a sentence.
func (t Transfer) Summary() string {
	return fmt.Sprintf("Gave %s and %s of %s to %s.", counted(t.Workspaces, "workspace"), counted(t.Snapshots, "snapshot"), t.From, t.To)
}

// Transfer gives what a removed user left to a user. from is the owner that lists show for it.
func (us *Users) Transfer(ctx context.Context, actor Actor, from, to string) (done Transfer, err error) {
	from = strings.ToLower(from)
	var moved belongings
	err = us.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "transfer a removed user's workspaces"); err != nil {
			return change{}, err
		}
		heir, err := getUser(tx, to)
		if err != nil {
			return change{}, err
		}
		left, err := leftBy(tx, from)
		if err != nil {
			return change{}, err
		}
		var clashes []string
		if moved, clashes, err = left.giveTo(tx, heir.Name); err != nil {
			return change{}, err
		}
		done = Transfer{From: from, To: heir.Name, Workspaces: len(moved.workspaces), Snapshots: len(moved.snapshots)}
		for _, clash := range clashes {
			done.Warnings = append(done.Warnings, fmt.Sprintf("%s stays with %s, since %s has one of that name; delete one of the two, or transfer it to another user", clash, from, heir.Name))
		}
		if moved.empty() {
			return change{}, fault.New(fault.Exists, "%s", done.Warnings[0])
		}
		// The workspaces keep their ids, which the next user called from must not get.
		used, err := tx.UsedNames().GetOr(store.UsedName{Name: from})
		return change{action: "user transfer", target: heir.Name, detail: moved.String() + " of " + from}, errors.Join(err, tx.UsedNames().Put(used))
	})
	if err != nil {
		return Transfer{}, err
	}
	return done, us.stopAwake(ctx, moved.workspaces)
}

// leftBy fails unless owner has been removed, and has left something.
func leftBy(tx store.Tx, owner string) (belongings, error) {
	const hint = "give the removed owner as `workspace list` or `snapshot list` shows it, such as bob@removed"
	if _, err := tx.Users().Get(owner); err == nil {
		return belongings{}, fault.New(fault.Conflict, "%s is a user, and only what a removed user left can be transferred; %s", owner, hint)
	} else if !errors.Is(err, store.ErrNotFound) {
		return belongings{}, err
	}
	left, err := belongingsOf(tx, owner)
	if err == nil && left.empty() {
		err = fault.New(fault.NotFound, "%.60q has no workspaces or snapshots; %s", owner, hint)
	}
	return left, err
}

// stopAwake ends the sandboxes that still run under their earlier owner's name, as after a removal that was cut short.
func (us *Users) stopAwake(ctx context.Context, moved []store.Workspace) error {
	return us.stop(ctx, slices.DeleteFunc(moved, func(ws store.Workspace) bool { return ws.Phase != store.Ready && ws.Phase != store.Provisioning }))
}

func (us *Users) stop(ctx context.Context, workspaces []store.Workspace) error {
	var stops errgroup.Group
	for _, ws := range workspaces {
		// An admin who removed themselves has just lost ctx.
		stops.Go(func() error { return us.manager.Stop(context.WithoutCancel(ctx), ws.ID, errRevoked) })
	}
	return stops.Wait()
}
