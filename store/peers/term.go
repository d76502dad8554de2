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
	group *Group
	life  context.Context
	end   context.CancelCauseFunc
	id    uint32 // the server's process id for voice
	ear   *pgx.Conn
	// stirred rings when an answer has come, or a member has gone.
	stirred notify.Notifier
	nudge   chan struct{} // asks for a send

	speaking sync.Mutex // guards voice, and is taken before mu
	voice    *pgx.Conn  // holds the locks

	mu        sync.Mutex
	confirmed time.Time // when the last statement that succeeded was sent
	others    []uint32
	outbox    []message
	queued    int // bytes in outbox
	lastAsk   uint64
	answers   map[uint64]map[uint32]message
}

// begin listens before it takes the members' lock, so whoever counts it as a member is heard.
func (g *Group) begin(ctx context.Context) (_ *term, err error) {
	ctx, cancel := context.WithTimeout(ctx, Silence)
	defer cancel()
	t := &term{group: g, nudge: make(chan struct{}, 1), answers: map[uint64]map[uint32]message{}, confirmed: time.Now()}
	t.life, t.end = context.WithCancelCause(context.Background())
	defer func() {
		if err != nil {
			t.close()
		}
	}()
	if t.ear, err = pgx.ConnectConfig(ctx, g.config); err != nil {
		return nil, err
	}
	// A listener that has vanished would keep the server from dropping old notifications.
	if _, err = t.ear.Exec(ctx, fmt.Sprintf("SET idle_session_timeout = 0; SET tcp_user_timeout = %d; LISTEN %s", 3*Silence.Milliseconds(), g.channel())); err != nil {
		return nil, err
	}
	if t.voice, err = pgx.ConnectConfig(ctx, g.config); err != nil {
		return nil, err
	}
	err = t.voice.QueryRow(ctx, "SELECT pg_backend_pid() FROM set_config('idle_session_timeout', $1, false), pg_advisory_lock_shared($2)",
		fmt.Sprint(Silence.Milliseconds()), g.Key("members")).Scan(&t.id)
	if err != nil {
		return nil, err
	}
	_, err = t.send(message{Kind: rollCall})
	return t, err
}

func (g *Group) channel() string { return "postern_" + g.secret }

func (t *term) close() {
	t.end(ErrAway)
	t.speaking.Lock()
	defer t.speaking.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	for _, conn := range []*pgx.Conn{t.voice, t.ear} {
		if conn != nil {
			_ = conn.Close(ctx)
		}
	}
}

// serve returns why the term has ended. PostgreSQL announces no session's end, so each beat also counts the members.
func (t *term) serve(until context.Context) error {
	var listening sync.WaitGroup
	listening.Go(func() { _ = t.fail(t.listen()) })
	beats := time.NewTicker(beat)
	defer beats.Stop()
	for t.life.Err() == nil {
		select {
		case <-t.life.Done():
		case <-t.nudge:
			_, _ = t.send()
			time.Sleep(gather)
		case <-beats.C:
			_, _ = t.send(message{Kind: pulse})
		case <-until.Done():
			_ = t.speak(func(ctx context.Context) error {
				_, err := t.voice.Exec(ctx, "SELECT pg_advisory_unlock_all()")
				return err
			})
			_, _ = t.send(message{Kind: rollCall})
			t.end(ErrAway)
		}
	}
	listening.Wait()
	t.close()
	return context.Cause(t.life)
}

func (t *term) fail(err error) error {
	t.end(fmt.Errorf("%w: %w", ErrAway, err))
	return context.Cause(t.life)
}

// speak runs a statement on the connection that holds the locks. It takes no caller's context, whose end would close that.
func (t *term) speak(statement func(context.Context) error) error {
	t.speaking.Lock()
	defer t.speaking.Unlock()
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

// expiry is the earliest that the server could drop this replica for its silence.
func (t *term) expiry() time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.confirmed.Add(Silence)
}

// check also catches a process that was frozen, before its connection has told it.
func (t *term) check() error {
	if time.Now().After(t.expiry()) {
		return t.fail(errors.New("this replica was silent for too long"))
	}
	return context.Cause(t.life)
}

// noteMembers is called with speaking held, so that an older count never wins.
func (t *term) noteMembers(others []uint32) {
	t.mu.Lock()
	same := slices.Equal(t.others, others)
	t.others = others
	t.mu.Unlock()
	if !same {
		t.group.log.Info("the replicas have changed", "others", len(others))
		t.stirred.Notify()
		t.group.shifted.Notify()
	}
}
