package peers

import (
	"context"
	"time"
)

const unlocked Broadcast[string] = "unlocked"

// Lock excludes the other replicas. A nil Lock is that of a gateway that is alone.
type Lock struct {
	term *term
	name string
}

// Lock waits until no other replica holds the lock of that name. Within one replica, callers must not overlap.
func (g *Group) Lock(ctx context.Context, name string) (*Lock, error) {
	if g == nil {
		return nil, nil
	}
	freed := make(chan struct{}, 1)
	g.mu.Lock()
	g.wanted[name] = freed
	g.mu.Unlock()
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.wanted, name)
	}()
	for {
		t, err := g.current(ctx)
		if err != nil {
			return nil, err
		}
		// Waiting in the server would block the connection that holds the other locks.
		var taken, readOnly bool
		if err := t.exec(func(ctx context.Context) error {
			err := t.conn.QueryRow(ctx, "SELECT pg_try_advisory_lock($1), "+IsReadOnly, g.Key("lock "+name)).Scan(&taken, &readOnly)
			if readOnly {
				return ErrReadOnly
			}
			return err
		}); err != nil {
			return nil, err
		} else if taken {
			return &Lock{t, name}, nil
		}
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-freed:
		case <-time.After(heartbeatInterval): // a holder that crashes sends no notification
		}
	}
}

func (g *Group) wakeWaiter(name string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	select {
	case g.wanted[name] <- struct{}{}:
	default:
	}
}

// Unlock first sends all queued broadcasts, so that they arrive before those of the next holder.
func (l *Lock) Unlock() {
	if l == nil {
		return
	}
	t := l.term
	_, _ = t.send()
	_ = t.exec(func(ctx context.Context) error { // a failure ends the term, which unlocks too
		_, err := t.conn.Exec(ctx, "SELECT pg_advisory_unlock($1)", t.group.Key("lock "+l.name))
		return err
	})
	_, _ = t.send(message{Kind: broadcast, Topic: string(unlocked), Body: encode(l.name)})
}

// Lost returns an error once the membership in which the lock was taken has ended, so that another replica may hold it.
func (l *Lock) Lost() error {
	if l == nil {
		return nil
	}
	return l.term.check()
}

// Term lasts as long as the membership in which the lock was taken, whether or not that is still held.
func (l *Lock) Term() context.Context {
	if l == nil {
		return context.Background()
	}
	return l.term.life
}
