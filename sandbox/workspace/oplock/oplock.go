// Package oplock runs the long operations on one name, such as a workspace's wake and its stop,
// one at a time across all replicas.
package oplock

import (
	"context"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/refmap"
	"github.com/postern-ssh/postern/store/peers"
)

// Locks is safe for concurrent use.
type Locks struct {
	life   context.Context
	peers  *peers.Group
	queues *refmap.Map[queue]
}

// queue orders this replica's users of one name. Its channel is full while the lock is held.
type queue struct{ token chan struct{} }

// New returns Locks that refuse all callers once life has ended.
func New(life context.Context, group *peers.Group) *Locks {
	return &Locks{life, group, refmap.New(life, func() *queue { return &queue{make(chan struct{}, 1)} })}
}

// Lock is a held lock. The zero Lock is never lost, and is not to be released.
type Lock struct {
	queue  *queue
	leave  func()
	shared *peers.Lock
}

// Acquire waits for the lock of that name.
func (l *Locks) Acquire(ctx context.Context, name string) (*Lock, error) {
	q, leave, err := l.queues.Hold(name)
	if err != nil {
		return nil, err
	}
	return l.wait(ctx, name, &Lock{queue: q, leave: leave}, false)
}

// Go runs act in the background with the lock held. If no one in this replica holds the lock, act is first in line.
func (l *Locks) Go(name string, act func(*Lock)) error {
	q, leave, err := l.queues.Hold(name)
	if err != nil {
		return err
	}
	hasToken := false
	select {
	case q.token <- struct{}{}:
		hasToken = true
	default:
	}
	go func() {
		if lock, err := l.wait(l.life, name, &Lock{queue: q, leave: leave}, hasToken); err == nil {
			defer lock.Release()
			act(lock)
		}
	}()
	return nil
}

// wait takes the lock in this replica, and then among all. If that fails, it leaves the queue.
func (l *Locks) wait(ctx context.Context, name string, lock *Lock, hasToken bool) (_ *Lock, err error) {
	if !hasToken {
		select {
		case lock.queue.token <- struct{}{}:
		case <-ctx.Done():
			lock.leave()
			return nil, context.Cause(ctx)
		}
	}
	ctx, cancel := contexts.Either(ctx, l.life)
	defer cancel()
	if lock.shared, err = l.peers.Lock(ctx, name); err != nil {
		lock.Release()
		return nil, err
	}
	return lock, nil
}

// Busy reports whether someone in this replica holds the lock, or waits for it.
func (l *Locks) Busy(name string) bool { return l.queues.Get(name) != nil }

// Wait returns when all locks have been released. It is called after life has ended.
func (l *Locks) Wait() { l.queues.Wait() }

// Release is called once.
func (l *Lock) Release() {
	l.shared.Unlock()
	<-l.queue.token
	l.leave()
}

// Lost returns an error if this replica has lost the database, so that another one may hold the lock too.
// The holder must then undo nothing: a replica that is connected cleans up.
func (l *Lock) Lost() error { return l.shared.Lost() }

// Term ends when this replica loses the database, whether or not the lock is still held.
func (l *Lock) Term() context.Context { return l.shared.Term() }
