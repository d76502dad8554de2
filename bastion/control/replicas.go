package control

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/notify"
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

var errCutOff = fault.New(fault.Unavailable, "the gateway has lost its database, and so cannot tell whether you still have access; log in again in a moment")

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

// JoinReplicas makes this gateway one of those that share its store, until ctx ends. It is called before any other method,
// and takes over nothing unless fits, which can ask the others, returns nil.
// A replica that has lost the database keeps its sessions and sandboxes for grace, and takes no new ones.
func (c *Control) JoinReplicas(ctx context.Context, grace time.Duration, fits func() error) error {
	group := c.Store.Peers
	c.sessions.peers, c.revoked.peers, c.codes.peers = group, group, group
	sessionsQuestion.Answer(group, func(_ context.Context, user string) []Session { return c.sessions.listOwn(user) })
	countsQuestion.Answer(group, func(_ context.Context, ids []string) map[string]int { return c.sessions.countOwn(ids) })
	endQuestion.Answer(group, func(_ context.Context, which sessionsToEnd) int { return c.sessions.endOwn(which) })
	revokedQuestion.Answer(group, func(context.Context, struct{}) (done struct{}) {
		c.revoked.Notifier.Notify()
		return done
	})
	codeQuestion.Answer(group, c.codes.handOver)
	c.Manager.ServeReplicas()
	if err := group.Join(ctx, c.Log); err != nil {
		return err
	}
	shifts := group.Shifts(ctx)
	if err := fits(); err != nil {
		return err
	}
	go c.followReplicas(ctx, shifts, grace)
	return nil
}

func (c *Control) followReplicas(ctx context.Context, shifts <-chan struct{}, grace time.Duration) {
	var again, cutOff <-chan time.Time
	for {
		select {
		case <-shifts:
		case <-again:
		case <-cutOff:
			c.Log.Error("sessions are ended, since the database has been out of reach for --store-grace")
			c.sessions.endOwn(sessionsToEnd{All: true, Cause: fault.Send(errCutOff)})
			c.Manager.LetGo(errCutOff)
			c.revoked.Notifier.Notify()
			continue
		}
		if again, cutOff = nil, nil; ctx.Err() != nil {
			return
		} else if since, away := c.Store.Peers.AwaySince(); away {
			cutOff = time.After(time.Until(since.Add(grace)))
		} else if err := errors.Join(c.endRevoked(), c.Manager.CatchUp(ctx)); err != nil && ctx.Err() == nil {
			c.Log.Warn("cannot catch up with the other replicas yet", "error", err)
			again = time.After(catchUpPause)
		}
	}
}

// endRevoked makes up for the revocations that were not told.
func (c *Control) endRevoked() error {
	type proof struct {
		user, fingerprint, token string
		certificate              bool
	}
	sessions, verdicts := c.sessions.own(), map[proof]error{}
	proofOf := func(a Actor) proof { return proof{a.User, a.Fingerprint, a.token, a.Certificate} }
	if err := c.Store.View(func(tx store.Tx) error {
		for _, s := range sessions {
			if _, known := verdicts[proofOf(s.actor)]; !known {
				_, verdicts[proofOf(s.actor)] = account(tx, s.actor)
			}
		}
		return nil
	}); err != nil {
		return err
	}
	for _, s := range sessions {
		if err := verdicts[proofOf(s.actor)]; err != nil {
			s.end(err)
		}
	}
	c.revoked.Notifier.Notify()
	c.Store.Changed.Notify()
	return nil
}
