package control

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

const (
	maxSessionsPerUser = 8192
	// countTimeout is how long a list of workspaces waits for a replica's count of sessions.
	countTimeout = 2 * time.Second
)

// registry is the one list of live sessions, for listing, killing and revoking alike. Each replica holds its own, and asks the others.
type registry struct {
	peers *peers.Group

	mu          sync.Mutex
	live        map[string]*liveSession
	perUser     map[string]int
	inWorkspace map[string]int
}

func newRegistry(group *peers.Group) *registry {
	return &registry{peers: group, live: map[string]*liveSession{}, perUser: map[string]int{}, inWorkspace: map[string]int{}}
}

type liveSession struct {
	Session
	actor Actor
	end   context.CancelCauseFunc
}

// count adds n, and keeps no key at zero.
func count[K comparable](counts map[K]int, key K, n int) {
	if counts[key] += n; counts[key] == 0 {
		delete(counts, key)
	}
}

func (r *registry) add(actor Actor, end context.CancelCauseFunc) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.perUser[actor.User] >= maxSessionsPerUser {
		return fault.New(fault.Limit, "you have %d sessions open, which is the limit; close some", maxSessionsPerUser)
	}
	count(r.perUser, actor.User, 1)
	count(r.inWorkspace, "", 1)
	r.live[actor.session] = &liveSession{
		Session{ID: actor.session, User: actor.User, Client: actor.client, Fingerprint: actor.Fingerprint, Started: store.Now()}, actor, end,
	}
	return nil
}

func (r *registry) move(id string, ws store.Workspace) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.live[id]; s != nil {
		count(r.inWorkspace, s.Workspace, -1)
		count(r.inWorkspace, ws.ID, 1)
		s.Workspace, s.Repo, s.Branch = ws.ID, ws.Repo, ws.Branch
	}
}

// remove calls last with the session while it is still listed.
func (r *registry) remove(id string, last func(Session)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.live[id]
	last(s.Session)
	delete(r.live, id)
	count(r.perUser, s.User, -1)
	count(r.inWorkspace, s.Workspace, -1)
}

// own returns this replica's sessions, of which only actor and end may be used.
func (r *registry) own() []*liveSession {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Values(r.live))
}

// list returns one user's sessions, or everyone's for an empty name.
func (r *registry) list(user string) ([]Session, error) {
	elsewhere, err := sessionsQuestion.Ask(context.Background(), r.peers, user)
	return slices.Concat(append(elsewhere, r.listOwn(user))...), err
}

func (r *registry) listOwn(user string) (sessions []Session) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.live {
		if user == "" || s.User == user {
			sessions = append(sessions, s.Session)
		}
	}
	return sessions
}

// perWorkspace counts the sessions of those workspaces, or of all if none is named.
func (r *registry) perWorkspace(ids ...string) map[string]int {
	ctx, cancel := context.WithTimeout(context.Background(), countTimeout)
	defer cancel()
	elsewhere, _ := countsQuestion.Ask(ctx, r.peers, ids) // a count that is too low is better than no list
	counts := r.countOwn(ids)
	for _, theirs := range elsewhere {
		for id, n := range theirs {
			counts[id] += n
		}
	}
	return counts
}

func (r *registry) countOwn(ids []string) map[string]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	counts := map[string]int{}
	if len(ids) == 0 {
		maps.Copy(counts, r.inWorkspace)
	}
	for _, id := range ids {
		count(counts, id, r.inWorkspace[id]-counts[id])
	}
	return counts
}

// sessionsToEnd matches the sessions that have all of the fields that are set.
type sessionsToEnd struct {
	All      bool
	ID, User string
	Key      string // the fingerprint of a key that was used without a certificate
	Cause    *fault.Sent
}

// end ends sessions on every replica, and returns how many there were.
func (r *registry) end(which sessionsToEnd) (int, error) {
	ended := r.endOwn(which)
	elsewhere, err := endQuestion.Ask(context.Background(), r.peers, which)
	for _, n := range elsewhere {
		ended += n
	}
	return ended, err
}

func (r *registry) endOwn(which sessionsToEnd) (ended int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	matches := func(want, is string) bool { return want == "" || want == is }
	for _, s := range r.live {
		if which.All || which.ID+which.User != "" && matches(which.ID, s.ID) && matches(which.User, s.User) && (which.Key == "" || which.Key == s.Fingerprint && !s.actor.Certificate) {
			s.end(which.Cause.Err())
			ended++
		}
	}
	return ended
}

// revoke returns no error, for the same reason as revocations.Notify.
func (r *registry) revoke(user, key string) {
	_, _ = r.end(sessionsToEnd{User: user, Key: key, Cause: fault.Send(errRevoked)})
}
