package control

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

// What the control layers of several replicas ask each other. The replica that asks has checked the permission.
const (
	sessionsQuestion peers.Question[string, []Session]        = "sessions"
	countsQuestion   peers.Question[[]string, map[string]int] = "session counts"
	endQuestion      peers.Question[sessionsToEnd, int]       = "end sessions"
	revokedQuestion  peers.Question[struct{}, struct{}]       = "revoked"
	codeQuestion     peers.Question[[]byte, *sentCode]        = "sign-in code"
)

// catchUpPause follows an attempt to catch up that failed.
const catchUpPause = time.Second

var errStoreUnreachable = fault.New(fault.Unavailable, "the gateway cannot reach its database, so it cannot check whether you still have access; log in again in a moment")

// Replicas keeps sessions and revocations in step among the gateways that share a store.
type Replicas struct {
	store    *store.Store
	services *services.Services
	log      *slog.Logger
	registry *registry
	revoked  *revocations
	codes    *codes
}

// Join makes this gateway one of those that share its store, until ctx ends. It is called before any other method,
// and takes over nothing unless checkSetup, which can ask the others, returns nil.
// A replica that has lost the database keeps its sessions and sandboxes for grace, and takes no new ones.
func (r *Replicas) Join(ctx context.Context, grace time.Duration, checkSetup func() error) error {
	group := r.store.Peers
	sessionsQuestion.Answer(group, func(_ context.Context, user string) []Session { return r.registry.listOwn(user) })
	countsQuestion.Answer(group, func(_ context.Context, ids []string) map[string]int { return r.registry.countOwn(ids) })
	endQuestion.Answer(group, func(_ context.Context, which sessionsToEnd) int { return r.registry.endOwn(which) })
	revokedQuestion.Answer(group, func(context.Context, struct{}) (done struct{}) {
		r.revoked.Notifier.Notify()
		return done
	})
	codeQuestion.Answer(group, r.codes.takeForReplica)
	if err := group.Join(ctx, r.log); err != nil {
		return err
	}
	memberChanges := group.MemberChanges(ctx)
	if err := checkSetup(); err != nil {
		return err
	}
	go r.follow(ctx, memberChanges, grace)
	return nil
}

func (r *Replicas) follow(ctx context.Context, memberChanges <-chan struct{}, grace time.Duration) {
	var again, graceOver <-chan time.Time
	for {
		select {
		case <-memberChanges:
		case <-again:
		case <-graceOver:
			r.log.Error("ending all sessions: the database has been unreachable for longer than --store-grace")
			r.registry.endOwn(sessionsToEnd{All: true, Cause: fault.Send(errStoreUnreachable)})
			r.services.Replica.LetGo(errStoreUnreachable)
			r.revoked.Notifier.Notify()
			continue
		}
		if again, graceOver = nil, nil; ctx.Err() != nil {
			return
		} else if since, away := r.store.Peers.DisconnectedSince(); away {
			graceOver = time.After(time.Until(since.Add(grace)))
		} else if err := errors.Join(r.endRevoked(), r.services.CatchUp(ctx)); err != nil && ctx.Err() == nil {
			r.log.Warn("cannot catch up with the other replicas yet", "error", err)
			again = time.After(catchUpPause)
		}
	}
}

// endRevoked applies the revocations that this replica missed.
func (r *Replicas) endRevoked() error {
	type credential struct {
		user, fingerprint, token string
		certificate              bool
		generation               int
	}
	sessions, verdicts := r.registry.own(), map[credential]error{}
	credentialOf := func(a Actor) credential {
		return credential{a.User, a.Fingerprint, a.token, a.Certificate, a.generation}
	}
	if err := r.store.View(func(tx store.Tx) error {
		for _, s := range sessions {
			if _, known := verdicts[credentialOf(s.actor)]; !known {
				_, verdicts[credentialOf(s.actor)] = account(tx, s.actor)
			}
		}
		return nil
	}); err != nil {
		return err
	}
	for _, s := range sessions {
		if err := verdicts[credentialOf(s.actor)]; err != nil {
			s.end(err)
		}
	}
	r.revoked.Notifier.Notify()
	r.store.Changed.Notify()
	return nil
}
