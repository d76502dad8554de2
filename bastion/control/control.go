// Package control holds every operation that a user can ask for, each with its
// permission check. The faces above it only parse and print.
package control

import (
	"cmp"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Control is safe for concurrent use.
type Control struct {
	Store       *store.Store
	Manager     *workspace.Manager
	Catalog     *repo.Catalog
	Lister      *repo.Lister
	Access      *access.Loader
	Journal     *journal.Journal
	Authorities keys.Authorities
	Log         *slog.Logger
	// MaxTokenTTL bounds how long a new token lasts.
	MaxTokenTTL  time.Duration
	TunnelLimits TunnelLimits
	Web          WebConfig

	sessions registry
	tunnels  tunnelCounts
	codes    codes
	requests requestCounts
	creating sync.Map // the ids that a CreateWorkspace is at work on
	// revoked rings after a user, key, token or share has been removed.
	revoked revocations
}

// Actor is who proved their identity, and how. It carries no rights: each
// operation reads those from the store, so a change applies at once.
type Actor struct {
	User        string
	Fingerprint string
	Certificate bool
	Permits     keys.Permits
	session     string // the id of the session that acts, if any
	client      string // its address
	token       string // the id of the bearer token that acts, if any
	authority   string // the fingerprint of an SSH certificate's CA
	bound       bool   // the certificate has limits that no token could keep
	vouched     bool   // by the proxy for single sign-on, and so without a key
	mayAddKeys  bool   // although the proof expires
	// notAfter is when the proof runs out, if ever. As under sshd, an SSH login outlasts that; an expiring actor does not.
	notAfter time.Time
	expiring bool
}

var (
	errRevoked = fault.New(fault.Unauthenticated, "your key or user was removed; ask an admin for access")
	errExpired = fault.New(fault.Unauthenticated, "your token or certificate has expired; get a new one, such as with `token create`")
)

// ErrStale is behind a fault of kind Exists when what exists is a newer version than the one that a change was based on.
var ErrStale = errors.New("changed meanwhile")

// Authenticate decides whether key may log in as user. Its errors are for the log only.
func (c *Control) Authenticate(user string, key ssh.PublicKey) (actor Actor, err error) {
	actor = Actor{User: user, Fingerprint: ssh.FingerprintSHA256(key), Permits: keys.AllPermits()}
	if cert, ok := key.(*ssh.Certificate); ok {
		actor.Certificate, actor.Fingerprint = true, ssh.FingerprintSHA256(cert.Key)
		if actor.Permits, err = c.Authorities.Check(user, cert, time.Now()); err != nil {
			return Actor{}, err
		}
		actor.restrict(cert)
	}
	if _, err := c.account(actor); errors.Is(err, errRevoked) {
		return Actor{}, errors.New("unknown user or key")
	} else if err != nil {
		return Actor{}, err
	}
	return actor, nil
}

// account returns the actor's user, if they still have access.
func account(tx store.Tx, actor Actor) (store.User, error) {
	user, err := tx.Users().Get(actor.User)
	if errors.Is(err, store.ErrNotFound) || err == nil && !actor.Certificate && !actor.vouched && !user.HasKey(actor.Fingerprint) {
		return store.User{}, errRevoked
	} else if err = cmp.Or(err, checkProof(tx, actor)); err != nil {
		return store.User{}, err
	}
	return user, nil
}

func (c *Control) account(actor Actor) (store.User, error) {
	return store.Read(c.Store, func(tx store.Tx) (store.User, error) { return account(tx, actor) })
}

// requireAdmin's action completes "only an admin can".
func requireAdmin(tx store.Tx, actor Actor, action string) error {
	user, err := account(tx, actor)
	if err == nil && !user.Admin {
		return fault.New(fault.Denied, "only an admin can %s; ask one", action)
	}
	return err
}

// Identity is the answer to whoami.
type Identity struct {
	User        string `json:"user"`
	Admin       bool   `json:"admin"`
	Fingerprint string `json:"fingerprint"`
	Certificate bool   `json:"certificate"`
	Token       string `json:"token,omitempty"` // its id
}

// Whoami describes the actor.
func (c *Control) Whoami(actor Actor) (Identity, error) {
	user, err := c.account(actor)
	return Identity{user.Name, user.Admin, actor.Fingerprint, actor.Certificate, actor.token}, err
}
