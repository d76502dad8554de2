package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/postern-ssh/postern/internal/notify"
)

// term is one unbroken membership. Any failure ends it, and with it all its locks.
type term struct {
	group    *Group
	life     context.Context
	end      context.CancelCauseFunc
	id       uint32 // the server's process id for conn
	listener *pgx.Conn
	// askProgress is notified when an answer has arrived, or a member has left.
	askProgress   notify.Notifier
	sendRequested chan struct{} // asks for a send

	connMu sync.Mutex // guards conn, and is taken before mu
	conn   *pgx.Conn  // holds the locks

	mu        sync.Mutex
	confirmed time.Time // when the last statement that succeeded was sent
	others    []uint32
	outbox    []message
	queued    int // bytes in outbox
	lastAsk   uint64
	answers   map[uint64]map[uint32]message
}

// begin listens before it takes the members' lock, so it receives the messages of every replica that counts it as a member.
func (g *Group) begin(ctx context.Context) (_ *term, err error) {
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	t := &term{group: g, sendRequested: make(chan struct{}, 1), answers: map[uint64]map[uint32]message{}}
	t.life, t.end = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			t.close()
		}
	}()
	if t.listener, err = pgx.ConnectConfig(ctx, g.config); err != nil {
		return nil, err
	}
	if t.conn, err = pgx.ConnectConfig(ctx, g.config); err != nil {
		return nil, err
	}
	t.confirmed = time.Now()
	ctx, cancel = context.WithDeadline(ctx, t.expiry())
	defer cancel()
	// A listener that has vanished would keep the server from dropping old notifications.
	if _, err = t.listener.Exec(ctx, fmt.Sprintf("SET idle_session_timeout = 0; SET tcp_user_timeout = %d; LISTEN %s", 3*SessionTimeout.Milliseconds(), g.channel())); err != nil {
		return nil, err
	}
	err = t.conn.QueryRow(ctx, "SELECT pg_backend_pid() FROM set_config('idle_session_timeout', $1, false), pg_advisory_lock_shared($2)",
		fmt.Sprint(SessionTimeout.Milliseconds()), g.Key("members")).Scan(&t.id)
	if err != nil {
		return nil, err
	}
	_, err = t.send(message{Kind: recount})
	return t, err
}

func (g *Group) channel() string { return "postern_" + g.secret }

func (t *term) close() {
	t.end(ErrUnreachable)
	t.connMu.Lock()
	defer t.connMu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for _, conn := range []*pgx.Conn{t.conn, t.listener} {
		if conn != nil {
			_ = conn.Close(ctx)
		}
	}
}

// serve returns why the term has ended. PostgreSQL announces no session's end, so each heartbeat also counts the members.
func (t *term) serve(until context.Context) error {
	var listening sync.WaitGroup
	listening.Go(func() { _ = t.fail(t.listen()) })
	heartbeats := time.NewTicker(heartbeatInterval)
	defer heartbeats.Stop()
	for t.life.Err() == nil {
		select {
		case <-t.life.Done():
		case <-t.sendRequested:
			_, _ = t.send()
			time.Sleep(batchDelay)
		case <-heartbeats.C:
			_, _ = t.send(message{Kind: heartbeat})
		case <-until.Done():
			_ = t.exec(func(ctx context.Context) error {
				_, err := t.conn.Exec(ctx, "SELECT pg_advisory_unlock_all()")
				return err
			})
			_, _ = t.send(message{Kind: recount})
			t.end(ErrUnreachable)
		}
	}
	listening.Wait()
	t.close()
	return context.Cause(t.life)
}

func (t *term) fail(err error) error {
	t.end(fmt.Errorf("%w: %w", ErrUnreachable, err))
	return context.Cause(t.life)
}

// exec runs a statement on the connection that holds the locks. It takes no caller's context, whose end would close that.
func (t *term) exec(statement func(context.Context) error) error {
	t.connMu.Lock()
	defer t.connMu.Unlock()
	if err := t.check(); err != nil {
		return err
	}
	sent := time.Now()
	ctx, cancel := context.WithDeadline(t.life, t.expiry())
	defer cancel()
	if err := statement(ctx); err != nil {
		return t.fail(err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.confirmed = sent
	return nil
}

// expiry is the earliest that the server could drop this replica for missing heartbeats.
func (t *term) expiry() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.confirmed.Add(SessionTimeout)
}

// check also catches a process that was frozen, before its connection has told it.
func (t *term) check() error {
	if time.Now().After(t.expiry()) {
		return t.fail(errors.New("this replica missed its heartbeats for too long"))
	}
	return context.Cause(t.life)
}

// setMembers is called with connMu held, so that an older count never wins.
func (t *term) setMembers(others []uint32) {
	t.mu.Lock()
	same := slices.Equal(t.others, others)
	t.others = others
	t.mu.Unlock()
	if !same {
		t.group.log.Info("the replicas have changed", "others", len(others))
		t.askProgress.Notify()
		t.group.membersChanged.Notify()
	}
}
