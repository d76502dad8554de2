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
)

const (
	maxKeysPerUser = 256
	maxComment     = 256
)

var errNoKeys = fault.New(fault.Invalid, "no public key came on stdin; end the ssh command with: < KEY.pub")

// Keys manages users' public keys.
type Keys struct {
	store    *store.Store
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
}

func describeKeys(user string, records []store.Key) []Key {
	described := make([]Key, len(records))
	for i, key := range records {
		kind, _, _ := strings.Cut(key.Line, " ")
		described[i] = Key{user, key.Fingerprint, kind, key.Comment, key.Created}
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
	user, err := store.Read(ks.store, func(tx store.Tx) (store.User, error) { return keyOwner(tx, actor, owner) })
	return describeKeys(user.Name, user.Keys), err
}

// Add adds all the keys in keyFile or none, and returns those that are new.
func (ks *Keys) Add(actor Actor, owner string, keyFile []byte) (added []Key, err error) {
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
		added = describeKeys(user.Name, fresh)
		return change{action: "key add", target: user.Name, detail: fingerprints(added)}, tx.Users().Put(user)
	})
	if err != nil {
		return nil, err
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
		removed = describeKeys(user.Name, user.Keys)[i]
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
