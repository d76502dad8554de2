package control

import (
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

const (
	maxKeysPerUser = 256
	maxComment     = 256
)

var errNoKeys = fault.New(fault.Invalid, "no public key came on stdin; end the ssh command with: < KEY.pub")

// Keys manages users' public keys.
type Keys struct {
	store    *store.Store
	journal  *journal.Journal
	registry *registry
	revoked  *revocations
	recorder *recorder
	users    *Users
}

// MaxKeyFileSize limits a file of public keys.
const MaxKeyFileSize = keys.MaxFileSize

// CountPublicKeys checks an authorized_keys file, and returns how many keys it has.
func CountPublicKeys(file []byte) (int, error) {
	parsed, err := keys.ParsePublic(file)
	return len(parsed), err
}

// Key describes a public key.
type Key struct {
	User        string    `json:"user"`
	Fingerprint string    `json:"fingerprint"`
	Type        string    `json:"type"`
	Comment     string    `json:"comment"`
	Created     time.Time `json:"created"`
	LastUsed    time.Time `json:"last_used,omitzero"` // for a login over SSH
	// OtherUsers have the same key. Only an admin is told.
	OtherUsers []string `json:"other_users,omitempty"`
}

func describeKeys(user string, records []store.Key) []Key {
	described := make([]Key, len(records))
	for i, key := range records {
		kind, _, _ := strings.Cut(key.Line, " ")
		described[i] = Key{User: user, Fingerprint: key.Fingerprint, Type: kind, Comment: key.Comment, Created: key.Created, LastUsed: key.LastUsed}
	}
	return described
}

func fingerprints(described []Key) (text string) {
	for _, key := range described {
		text += key.Fingerprint + " "
	}
	return strings.TrimSpace(text)
}

func addKeyFile(user *store.User, file []byte) ([]store.Key, error) {
	parsed, err := keys.ParsePublic(file)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%v. Nothing was added", err)
	} else if len(parsed) == 0 {
		return nil, errNoKeys
	}
	return addKeys(user, parsed)
}

// addKeys returns those that the user did not have yet.
func addKeys(user *store.User, parsed []keys.PublicKey) ([]store.Key, error) {
	before := len(user.Keys)
	for _, key := range parsed {
		if fingerprint := ssh.FingerprintSHA256(key); !user.HasKey(fingerprint) {
			user.Keys = append(user.Keys, store.Key{
				Fingerprint: fingerprint, Line: keys.Line(key), Comment: plain.Line(plain.Clip(key.Comment, maxComment)), Created: store.Now(),
			})
		}
		if len(user.Keys) > maxKeysPerUser {
			return nil, fault.New(fault.Limit, "a user may have %d keys; remove some with `key remove`. Nothing was added", maxKeysPerUser)
		}
	}
	return user.Keys[before:], nil
}

// keyOwner returns the actor's user when name is empty or theirs. Only an admin may name another user.
func keyOwner(tx store.Tx, actor Actor, name string) (store.User, error) {
	if name == "" || strings.EqualFold(name, actor.User) {
		return account(tx, actor)
	}
	if err := requireAdmin(tx, actor, "manage another user's keys"); err != nil {
		return store.User{}, err
	}
	return getUser(tx, name)
}

// List lists a user's keys.
func (ks *Keys) List(actor Actor, owner string) ([]Key, error) {
	ks.journal.Flush()
	return store.Read(ks.store, func(tx store.Tx) ([]Key, error) {
		user, err := keyOwner(tx, actor, owner)
		if err != nil {
			return nil, err
		}
		described := describeKeys(user.Name, user.Keys)
		return described, showOtherUsers(tx, actor, described)
	})
}

// Add adds all the keys in keyFile or none, and returns those that are new.
func (ks *Keys) Add(actor Actor, owner string, keyFile []byte) (added []Key, err error) {
	byAdmin := false
	err = ks.recorder.change(actor, func(tx store.Tx) (change, error) {
		user, err := keyOwner(tx, actor, owner)
		if err != nil {
			return change{}, err
		}
		if actor.Certificate && user.Name == actor.User && !user.Admin {
			return change{}, fault.New(fault.Denied, "you logged in with a certificate, and a key would bypass its expiry and its limits; ask an admin to add the key")
		}
		if err := requirePermanentCredential(actor, "add a key to its own user or to an admin"); err != nil && !actor.mayAddKeys && (user.Admin || user.Name == actor.User) {
			return change{}, err
		}
		fresh, err := addKeyFile(&user, keyFile)
		if err != nil {
			return change{}, err
		}
		added, byAdmin = describeKeys(user.Name, fresh), requireAdmin(tx, actor, "") == nil
		return change{action: "key add", target: user.Name, detail: fingerprints(added)}, errors.Join(findOtherUsers(tx, added), tx.Users().Put(user))
	})
	if err != nil {
		return nil, err
	}
	for i, key := range added {
		if len(key.OtherUsers) > 0 { // not in the audit trail, where the user could read it
			ks.recorder.log.Warn("a user was given another user's key", "user", key.User, "key", key.Fingerprint, "other_users", someOf(key.OtherUsers, "and"))
		}
		if !byAdmin {
			added[i].OtherUsers = nil
		}
	}
	return added, nil
}

// Remove removes a key, and ends the sessions that logged in with it.
func (ks *Keys) Remove(actor Actor, owner, fingerprint string) (removed Key, err error) {
	fingerprint = "SHA256:" + strings.TrimPrefix(fingerprint, "SHA256:")
	err = ks.recorder.change(actor, func(tx store.Tx) (change, error) {
		user, err := keyOwner(tx, actor, owner)
		if err != nil {
			return change{}, err
		}
		i := slices.IndexFunc(user.Keys, func(k store.Key) bool { return k.Fingerprint == fingerprint })
		if i < 0 {
			return change{}, fault.New(fault.NotFound, "%s has no key with that fingerprint; see them with `key list`, and add --user NAME for another user's", user.Name)
		}
		described := describeKeys(user.Name, user.Keys[i:i+1])
		if err := showOtherUsers(tx, actor, described); err != nil {
			return change{}, err
		}
		removed = described[0]
		user.Keys = slices.Delete(user.Keys, i, i+1)
		madeWithIt := func(t store.Token) bool {
			return t.User == user.Name && t.Origin.Fingerprint == fingerprint && !t.Origin.Certificate
		}
		if err := errors.Join(tx.Users().Put(user), tx.DeleteTokens(madeWithIt)); err != nil {
			return change{}, err
		}
		return change{action: "key remove", target: user.Name, detail: fingerprint}, ks.users.checkAdminRemains(tx)
	})
	if err != nil {
		return Key{}, err
	}
	ks.revoked.Notify()
	ks.registry.revoke(removed.User, fingerprint)
	return removed, nil
}
