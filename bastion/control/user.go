package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// User describes a user to an admin.
type User struct {
	Name       string    `json:"name"`
	Admin      bool      `json:"admin"`
	Keys       int       `json:"keys"`
	Workspaces int       `json:"workspaces"`
	Created    time.Time `json:"created"`
}

func describeUser(tx store.Tx, user store.User) (User, error) {
	owned, err := tx.Workspaces().CountOwnedBy(user.Name)
	return User{user.Name, user.Admin, len(user.Keys), owned, user.Created}, err
}

func getUser(tx store.Tx, typed string) (store.User, error) {
	name, err := target.User(typed)
	if err != nil {
		return store.User{}, err
	}
	user, err := tx.Users().Get(name)
	if errors.Is(err, store.ErrNotFound) {
		return user, fault.New(fault.NotFound, "there is no user %s; see the names with `user list`", name)
	}
	return user, err
}

// Users lists all users, for an admin.
func (c *Control) Users(actor Actor, page Page) ([]User, error) {
	return store.Read(c.Store, func(tx store.Tx) (users []User, err error) {
		if err := requireAdmin(tx, actor, "list users"); err != nil {
			return nil, err
		}
		records, err := readPage(tx.Users(), page)
		for _, record := range records {
			user, err := describeUser(tx, record)
			if err != nil {
				return nil, err
			}
			users = append(users, user)
		}
		return users, err
	})
}

// AddUser creates a user with the public keys in keyFile. That may be empty only
// where certificates are trusted, or users can add their own after single sign-on.
func (c *Control) AddUser(actor Actor, typed string, admin bool, keyFile []byte) (added User, err error) {
	err = c.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "add users"); err != nil {
			return change{}, err
		}
		if err := requireLastingProof(actor, "add an admin"); err != nil && admin {
			return change{}, err
		}
		name, err := target.User(typed)
		if err != nil {
			return change{}, err
		}
		if _, err := tx.Users().Get(name); err == nil {
			return change{}, fault.New(fault.Exists, "the user %s exists; give them another key with `key add --user %[1]s`", name)
		} else if !errors.Is(err, store.ErrNotFound) {
			return change{}, err
		}
		user := store.User{Name: name, Admin: admin, Created: store.Now()}
		if _, err := addKeyFile(&user, keyFile); err != nil && (!errors.Is(err, errNoKeys) || len(c.Authorities)+len(c.Web.SSO.Proxies) == 0) {
			return change{}, err
		}
		if added, err = describeUser(tx, user); err != nil {
			return change{}, err
		}
		return change{action: "user add", target: name, detail: fmt.Sprint("admin: ", admin)}, tx.Users().Put(user)
	})
	return added, err
}

// RemoveUser ends the user's sessions and puts their workspaces to sleep. The
// workspaces stay until an admin deletes them. The providers and tokens go, so that no namesake inherits a credential.
func (c *Control) RemoveUser(ctx context.Context, actor Actor, typed string) (removed User, err error) {
	var owned []store.Workspace
	err = c.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "remove users"); err != nil {
			return change{}, err
		}
		user, err := getUser(tx, typed)
		if err != nil {
			return change{}, err
		}
		if owned, err = tx.Workspaces().OwnedBy(user.Name); err != nil {
			return change{}, err
		}
		removed = User{user.Name, user.Admin, len(user.Keys), len(owned), user.Created}
		providers, err := tx.Providers().WithPrefix(user.Name + "/")
		attachments, readErr := tx.Attachments().All()
		err = errors.Join(err, readErr, tx.DeleteTokens(func(t store.Token) bool { return t.User == user.Name }))
		for _, ws := range owned {
			err = errors.Join(err, tx.Sites().Delete(ws.ID))
		}
		if err := errors.Join(err, deleteProviders(tx, attachments, providers...), unshareAll(tx, user.Name), tx.Settings().Delete(settings.PersonalID(user.Name)+"/"), tx.Users().Delete(user.Name)); err != nil {
			return change{}, err
		}
		return change{action: "user remove", target: user.Name}, c.checkAdminRemains(tx)
	})
	if err != nil {
		return User{}, err
	}
	c.revoked.Notify()
	c.sessions.revoke(removed.Name, "")
	defer c.Manager.Refresh("") // the inference route may have been theirs
	var stops errgroup.Group
	for _, ws := range owned {
		// An admin who removed themselves has just lost ctx.
		stops.Go(func() error { return c.Manager.Stop(context.WithoutCancel(ctx), ws.ID, errRevoked) })
	}
	return removed, stops.Wait()
}

// checkAdminRemains fails a transaction that would lock every admin out.
func (c *Control) checkAdminRemains(tx store.Tx) error {
	users, err := tx.Users().All()
	if err == nil && !slices.ContainsFunc(users, func(u store.User) bool { return u.Admin && (len(u.Keys) > 0 || len(c.Authorities) > 0) }) {
		return fault.New(fault.Denied, "that would leave no admin who can log in; add another admin or key first")
	}
	return err
}
