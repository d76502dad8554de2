package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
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
	// Warnings are for the admin who has just added or removed the user.
	Warnings []string `json:"warnings,omitempty"`
}

func describeUser(tx store.Tx, user store.User) (User, error) {
	owned, err := tx.Workspaces().CountOwnedBy(user.Name)
	return User{Name: user.Name, Admin: user.Admin, Keys: len(user.Keys), Workspaces: owned, Created: user.Created.Truncate(time.Second)}, err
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

// Add creates a user with the public keys in keyFile. That may be empty only where certificates are trusted,
// or users can add their own after single sign-on. They get nothing of an earlier user with the same name.
func (us *Users) Add(actor Actor, name string, admin bool, keyFile []byte) (User, error) {
	return us.add(actor, name, admin, false, keyFile)
}

// AddBack is Add for a user who takes over the workspaces and snapshots that the last user of that name left.
func (us *Users) AddBack(actor Actor, name string, admin bool, keyFile []byte) (User, error) {
	return us.add(actor, name, admin, true, keyFile)
}

func (us *Users) add(actor Actor, typed string, admin, takeOver bool, keyFile []byte) (added User, err error) {
	var left belongings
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
		var user store.User
		if user, left, err = newUser(tx, name, takeOver); err != nil {
			return change{}, err
		}
		user.Admin = admin
		if _, err := addKeyFile(&user, keyFile); err != nil && (!errors.Is(err, errNoKeys) || !us.KeyOptional()) {
			return change{}, err
		}
		ch, theirKeys := change{action: "user add", target: name, detail: fmt.Sprint("admin: ", admin)}, describeKeys(name, user.Keys)
		added, err = describeUser(tx, user)
		err = errors.Join(err, findOtherUsers(tx, theirKeys), tx.Users().Put(user))
		added.Warnings = AddedKeyWarnings(theirKeys)
		switch {
		case left.empty():
		case takeOver:
			ch.detail += fmt.Sprintf("; takes over %s of an earlier %s", left, name)
		default:
			ch.detail += fmt.Sprintf("; %s of an earlier %s set aside as %s", left, name, user.Predecessor())
			added.Warnings = append(added.Warnings, fmt.Sprintf("an earlier %s left %s, which the new one does not get. Lists show the owner as %s. If it is the same person, run `user transfer --yes %s %s`",
				name, left, user.Predecessor(), user.Predecessor(), name))
		}
		return ch, err
	})
	if err != nil {
		return User{}, err
	}
	return added, us.stopAwake(context.Background(), left.workspaces)
}

// Remove ends the user's sessions, and deletes their providers, tokens and settings.
// Their workspaces sleep, and stay with their snapshots until an admin deletes or transfers them.
func (us *Users) Remove(ctx context.Context, actor Actor, typed string) (removed User, err error) {
	var left belongings
	err = us.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requireAdmin(tx, actor, "remove users"); err != nil {
			return change{}, err
		}
		user, err := getUser(tx, typed)
		if err != nil {
			return change{}, err
		}
		theirKeys := describeKeys(user.Name, user.Keys)
		var leftErr error
		left, leftErr = belongingsOf(tx, user.Name)
		removed, err = describeUser(tx, user)
		if err := errors.Join(leftErr, err, findOtherUsers(tx, theirKeys), forgetUser(tx, user, left)); err != nil {
			return change{}, err
		}
		if removed.Warnings = RemovedKeyWarnings(theirKeys...); !left.empty() {
			removed.Warnings = append(removed.Warnings, fmt.Sprintf("%s leaves %s, kept until you run `workspace delete W`, `snapshot delete NAME` or `user transfer %s USER`", user.Name, left, user.Name))
		}
		return change{action: "user remove", target: user.Name}, us.checkAdminRemains(tx)
	})
	if err != nil {
		return User{}, err
	}
	us.revoked.Notify()
	us.registry.revoke(removed.Name, "")
	defer us.guards.Refresh("") // the inference route may have been theirs
	return removed, us.stop(ctx, left.workspaces)
}

// Admins tells every user whom to ask.
func (us *Users) Admins(actor Actor) ([]string, error) {
	return store.Read(us.store, func(tx store.Tx) ([]string, error) {
		if _, err := account(tx, actor); err != nil {
			return nil, err
		}
		return tx.Admins()
	})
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
		user, err := getOrNewUser(tx, name)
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
