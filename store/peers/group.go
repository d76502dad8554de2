// Package peers lets the replicas of a gateway find each other, share locks and exchange messages, through
// PostgreSQL's advisory locks and notifications. The database alone decides membership: a replica
// is a member for as long as its connection holds the members' lock.
package peers

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-ssh/postern/internal/notify"
)

const (
	// SessionTimeout is how long the database waits before it drops a replica that sends no heartbeat.
	SessionTimeout    = 10 * time.Second
	heartbeatInterval = time.Second
	// joinTimeout leaves time for two connections, which may each first wait for several hosts that are down.
	joinTimeout = time.Minute
	// reconnectWait is how long an operation waits for a lost connection to come back.
	reconnectWait = 3 * time.Second
	// A lost connection is made again, with pauses that double between these.
	minPause, maxPause = 50 * time.Millisecond, time.Second
)

// ErrUnreachable means that the database is unreachable.
var ErrUnreachable error = unreachableError{}

// IsReadOnly is an SQL condition that holds on a standby, and on a primary that has been demoted without a restart.
// Such a server has old records, and its locks and notifications are not shared with the new primary's.
const IsReadOnly = "(pg_is_in_recovery() OR current_setting('default_transaction_read_only')::boolean)"

// ErrReadOnly is the error for a server on which IsReadOnly holds.
var ErrReadOnly = errors.New("it is read-only, and Postern needs the primary server")

type unreachableError struct{}

func (unreachableError) Error() string { return "the database is unreachable" }

// Outage is what a user may read.
func (unreachableError) Outage() string {
	return "the gateway cannot reach its database; try again in a moment, and if it persists tell an admin"
}

// Group is this replica's membership. A nil Group stands for a gateway without
// replicas: its locks are always free, and its questions have no answers.
type Group struct {
	config *pgx.ConnConfig
	onLoss func()
	// secret keeps the database's other users from reading or forging a message: the channel is named by it.
	secret  string
	log     *slog.Logger
	running sync.WaitGroup
	// membersChanged is notified when a replica, this one included, has joined or left.
	membersChanged notify.Notifier

	mu             sync.Mutex
	leave          context.CancelFunc // nil until Join
	term           *term              // nil while this replica is no member
	disconnectedAt time.Time
	subscribers    map[string]func(json.RawMessage)
	responders     map[string]func(context.Context, json.RawMessage) json.RawMessage
	wanted         map[string]chan struct{} // by the name of the lock that is waited for
}

// New returns a Group that does nothing until Join. It calls onLoss each time that it loses the database.
func New(config *pgx.ConnConfig, secret string, onLoss func()) *Group {
	g := &Group{
		config: config, onLoss: onLoss, secret: secret, wanted: map[string]chan struct{}{},
		subscribers: map[string]func(json.RawMessage){}, responders: map[string]func(context.Context, json.RawMessage) json.RawMessage{},
	}
	unlocked.Subscribe(g, g.wakeWaiter)
	return g
}

// Key is the advisory lock of that name.
func (g *Group) Key(name string) int64 {
	sum := sha256.Sum256([]byte(g.secret + name))
	return int64(binary.BigEndian.Uint64(sum[:]) >> 1)
}

// Join makes this replica a member, and again after each loss of the connection, until Leave.
// All subscribers and responders must be registered first.
func (g *Group) Join(ctx context.Context, log *slog.Logger) error {
	if g == nil {
		return nil
	}
	g.log = log
	first, err := g.begin(ctx)
	if err != nil {
		return fmt.Errorf("cannot join the other replicas: %w; connect to PostgreSQL itself, or through a pooler in session mode", err)
	}
	life, leave := context.WithCancel(context.Background())
	g.mu.Lock()
	g.leave, g.term = leave, first
	g.mu.Unlock()
	g.running.Go(func() { g.reconnectLoop(life, first) })
	return nil
}

func (g *Group) reconnectLoop(life context.Context, t *term) {
	for {
		err := t.serve(life)
		g.setTerm(nil)
		if life.Err() != nil {
			return
		}
		g.log.Error("the database is unreachable", "error", err)
		g.onLoss()
		for pause := minPause; err != nil; pause = min(2*pause, maxPause) {
			select {
			case <-life.Done():
				return
			case <-time.After(pause):
			}
			t, err = g.begin(life)
		}
		g.log.Info("the database is reachable again")
		g.setTerm(t)
	}
}

func (g *Group) setTerm(t *term) {
	g.mu.Lock()
	g.term, g.disconnectedAt = t, time.Now()
	g.mu.Unlock()
	g.membersChanged.Notify()
}

// Leave gives up all locks, and tells the others.
func (g *Group) Leave() {
	g.mu.Lock()
	leave := g.leave
	g.mu.Unlock()
	if leave != nil {
		leave()
		g.running.Wait()
	}
}

// MemberChanges signals whenever a replica, this one included, has joined or left. Its broadcasts may then be lost.
func (g *Group) MemberChanges(ctx context.Context) <-chan struct{} {
	return g.membersChanged.Listen(ctx)
}

// DisconnectedSince returns when this replica lost the database, if it has.
func (g *Group) DisconnectedSince() (since time.Time, disconnected bool) {
	if g == nil {
		return since, false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.disconnectedAt, g.leave != nil && g.term == nil
}

// Await returns once this replica is a member, or ErrUnreachable after a short wait. Before Join it has nothing to wait for.
func (g *Group) Await(ctx context.Context) error {
	if _, disconnected := g.DisconnectedSince(); !disconnected {
		return nil
	}
	_, err := g.current(ctx)
	return err
}

func (g *Group) present() *term {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.term == nil || g.term.life.Err() != nil {
		return nil
	}
	return g.term
}

func (g *Group) current(ctx context.Context) (*term, error) {
	if t := g.present(); t != nil {
		return t, nil
	}
	wait := reconnectWait
	if since, disconnected := g.DisconnectedSince(); disconnected {
		wait -= time.Since(since)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, wait, ErrUnreachable)
	defer cancel()
	for changes := g.membersChanged.Listen(ctx); ; <-changes {
		if t := g.present(); t != nil {
			return t, nil
		} else if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
	}
}
