package control

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/notify"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

// authorizer checks that an actor still has access. Checks inside a transaction use the functions account and requireAdmin.
type authorizer struct {
	store   *store.Store
	revoked *revocations
}

var (
	errRevoked = fault.New(fault.Unauthenticated, "your key or user was removed; ask an admin for access")
	errExpired = fault.New(fault.Unauthenticated, "your token or certificate has expired; get a new one, such as with `token create`")
)

// account returns the actor's user, if they still have access.
func account(tx store.Tx, actor Actor) (store.User, error) {
	user, err := tx.Users().Get(actor.User)
	replaced := actor.token == "" && actor.generation != user.Generation
	if errors.Is(err, store.ErrNotFound) || err == nil && (replaced || !actor.Certificate && !actor.viaSSO && !user.HasKey(actor.Fingerprint)) {
		return store.User{}, errRevoked
	} else if err = cmp.Or(err, checkCredential(tx, actor)); err != nil {
		return store.User{}, err
	}
	return user, nil
}

func (a *authorizer) account(actor Actor) (store.User, error) {
	return store.Read(a.store, func(tx store.Tx) (store.User, error) { return account(tx, actor) })
}

// requireAdmin's action completes "only an admin can". It is empty if nobody reads the refusal.
func requireAdmin(tx store.Tx, actor Actor, action string) error {
	user, err := account(tx, actor)
	if err != nil || user.Admin {
		return err
	}
	var admins []string
	if action != "" {
		admins, _ = tx.Admins() // the refusal holds without their names
	}
	return fault.New(fault.Denied, "only an admin can %s; ask %s", action, cmp.Or(someOf(admins, "or"), "one"))
}

// checkCredential is the part of account that is about tokens and client certificates.
func checkCredential(tx store.Tx, actor Actor) error {
	if actor.expiring && !time.Now().Before(actor.notAfter) {
		return errExpired
	} else if actor.token == "" {
		return nil
	}
	_, err := tx.Tokens().Get(actor.token)
	if errors.Is(err, store.ErrNotFound) {
		return errBadToken
	}
	return err
}

// requirePermanentCredential refuses an action that would let the actor log in after their token or client certificate expires.
func requirePermanentCredential(actor Actor, action string) error {
	if actor.expiring {
		return fault.New(fault.Denied, "a token or client certificate cannot %s, because that access would remain after it expires; run the command over SSH", action)
	}
	return nil
}

// whileAllowed returns a context that ends when the actor loses access.
func (a *authorizer) whileAllowed(parent context.Context, actor Actor) (context.Context, context.CancelCauseFunc, error) {
	ctx, end := context.WithCancelCause(parent)
	// A revocation commits and then notifies; this listens and then checks. So none is missed.
	revoked := a.revoked.Listen(ctx)
	if _, err := a.account(actor); err != nil {
		end(err)
		return nil, nil, err
	}
	go func() {
		if actor.expiring {
			defer time.AfterFunc(time.Until(actor.notAfter), func() { end(errExpired) }).Stop()
		}
		for range revoked {
			if _, err := a.account(actor); err != nil {
				end(err)
			}
		}
	}()
	return ctx, end, nil
}

// revocations notifies every replica before Notify returns.
type revocations struct {
	notify.Notifier
	peers *peers.Group
}

// Notify has no error, since a replica that cannot be told checks everything again when it or this one comes back.
func (r *revocations) Notify() {
	r.Notifier.Notify()
	_, _ = revokedQuestion.Ask(context.Background(), r.peers, struct{}{})
}
