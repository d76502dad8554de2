package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Users manages user accounts.
type Users struct {
	store       *store.Store
	manager     *workspace.Manager
	guards      *side.Guards
	authorities keys.Authorities
	web         WebConfig
	registry    *registry
	revoked     *revocations
	recorder    *recorder
}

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

// List lists all users, for an admin.
func (us *Users) List(actor Actor, page Page) ([]User, error) {
	return store.Read(us.store, func(tx store.Tx) (users []User, err error) {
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

// Add creates a user with the public keys in keyFile. That may be empty only
// where certificates are trusted, or users can add their own after single sign-on.
func (us *Users) Add(actor Actor, typed string, admin bool, keyFile []byte) (added User, err error) {
	err = us.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "add users"); err != nil {
			return change{}, err
		}
		if err := requirePermanentCredential(actor, "add an admin"); err != nil && admin {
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
		if _, err := addKeyFile(&user, keyFile); err != nil && (!errors.Is(err, errNoKeys) || !us.KeyOptional()) {
			return change{}, err
		}
		if added, err = describeUser(tx, user); err != nil {
			return change{}, err
		}
		return change{action: "user add", target: name, detail: fmt.Sprint("admin: ", admin)}, tx.Users().Put(user)
	})
	return added, err
}

// Remove ends the user's sessions and puts their workspaces to sleep. The
// workspaces stay until an admin deletes them. The providers and tokens go, so that no later user of that name inherits a credential.
func (us *Users) Remove(ctx context.Context, actor Actor, typed string) (removed User, err error) {
	var owned []store.Workspace
	err = us.recorder.change(actor, func(tx store.Tx) (change, error) {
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
		return change{action: "user remove", target: user.Name}, us.checkAdminRemains(tx)
	})
	if err != nil {
		return User{}, err
	}
	us.revoked.Notify()
	us.registry.revoke(removed.Name, "")
	defer us.guards.Refresh("") // the inference route may have been theirs
	var stops errgroup.Group
	for _, ws := range owned {
		// An admin who removed themselves has just lost ctx.
		stops.Go(func() error { return us.manager.Stop(context.WithoutCancel(ctx), ws.ID, errRevoked) })
	}
	return removed, stops.Wait()
}

// checkAdminRemains fails a transaction that would lock every admin out.
func (us *Users) checkAdminRemains(tx store.Tx) error {
	users, err := tx.Users().All()
	if err == nil && !slices.ContainsFunc(users, func(u store.User) bool { return u.Admin && (len(u.Keys) > 0 || len(us.authorities) > 0) }) {
		return fault.New(fault.Denied, "that would leave no admin who can log in; add another admin or key first")
	}
	return err
}

// SeedAdmin applies the operator's flags: it makes name an admin with those of
// the keys that it has not been given before. So a key or user that was removed
// stays removed across restarts, and a new key in the file always gets an admin back in.
func (us *Users) SeedAdmin(name string, offered []keys.PublicKey) error {
	return us.store.Update(func(tx store.Tx) error {
		seed, err := tx.Seeds().Get(name)
		first := errors.Is(err, store.ErrNotFound)
		if err != nil && !first {
			return err
		}
		seed.User = name
		var fresh []keys.PublicKey
		for _, key := range offered {
			if fingerprint := ssh.FingerprintSHA256(key); !slices.Contains(seed.Fingerprints, fingerprint) {
				fresh, seed.Fingerprints = append(fresh, key), append(seed.Fingerprints, fingerprint)
			}
		}
		if len(fresh) == 0 && !first {
			return nil
		}
		user, err := tx.Users().GetOr(store.User{Name: name, Created: store.Now()})
		if err != nil {
			return err
		}
		user.Admin = true
		added, err := addKeys(&user, fresh)
		if err != nil {
			return err
		}
		event := change{action: "admin from flags", target: name, detail: fingerprints(describeKeys(name, added))}.event(Actor{})
		return errors.Join(tx.Users().Put(user), tx.Seeds().Put(seed), tx.Append(event))
	})
}

// KeyOptional reports whether a new user needs no key: they can log in with a certificate, or add a key after single sign-on.
func (us *Users) KeyOptional() bool { return len(us.authorities)+len(us.web.SSO.Proxies) > 0 }
