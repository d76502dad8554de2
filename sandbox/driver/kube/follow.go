package kube

import (
	"context"
	"errors"
	"time"

	corev1 "k8s.io/api/core/v1"
)

// follower tracks one pod, and never another that takes its name.
type follower struct {
	d      *Driver
	waiter *waiter
	leave  func()
	pod    *corev1.Pod // as last seen
	gone   bool
	// again is set while the mirror lacks the pod. If it misses the pod's whole life, as across a broken watch, no change is ever announced.
	again <-chan time.Time
}

func (d *Driver) follow(pod *corev1.Pod) *follower {
	f := &follower{d: d, pod: pod}
	f.waiter, f.leave = d.hub.join(pod.Name)
	return f
}

// look brings pod and gone up to date.
func (f *follower) look(ctx context.Context) error {
	if pod, ok := f.d.pods.get(f.pod.Name); ok && pod.UID == f.pod.UID {
		f.pod, f.again = pod, nil
		return nil
	}
	f.again = time.After(reconcileTick)
	// The mirror lacks a pod both before it has heard of it and after it has gone.
	pod, err := get(ctx, f.d.api.pods, "pod", f.pod.Name)
	if err != nil {
		return err
	}
	if f.gone = pod == nil || pod.UID != f.pod.UID; f.gone {
		pod = f.waiter.pod.Load()
	}
	if pod != nil && pod.UID == f.pod.UID {
		f.pod = pod
	}
	return nil
}

// until returns once the pod is gone or satisfies done, or ctx ends. An absent API server says nothing about the pod, so it is waited out.
func (f *follower) until(ctx context.Context, done func(*corev1.Pod) bool) error {
	for retry := new(backoff); ctx.Err() == nil; {
		if err := f.look(ctx); err != nil {
			retry.pause(ctx)
			continue
		} else if f.gone || done(f.pod) {
			return nil
		}
		select {
		case <-f.waiter.changed:
		case <-f.again:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// whileAlive cuts work short if the pod ends first. Its error then says why, and is errEnded too.
func (d *Driver) whileAlive(ctx context.Context, pod *corev1.Pod, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	f := d.follow(pod)
	defer f.leave()
	ended := make(chan bool, 1)
	go func() {
		ended <- f.until(ctx, over) == nil
		cancel()
	}()
	err := work(ctx)
	if cancel(); <-ended {
		return errors.Join(startFailure(f.pod), errEnded)
	}
	return err
}

// awaitPod returns the pod once it has arrived, or else why it will not. If it has ended, that is errEnded too.
func (d *Driver) awaitPod(ctx context.Context, pod *corev1.Pod, tell *narrator, arrived func(*corev1.Pod) bool) (*corev1.Pod, error) {
	f := d.follow(pod)
	defer f.leave()
	var patience stuckTimer
	for {
		if err := f.look(ctx); err != nil {
			return nil, err
		}
		s := d.sight(f.pod)
		tell.events(s.events)
		if !f.gone && arrived(f.pod) {
			return f.pod, nil
		} else if f.gone || over(f.pod) {
			return nil, errors.Join(startFailure(f.pod), errEnded)
		}
		obstacle := s.obstacle()
		if obstacle.outlook == hopeless {
			return nil, obstacle.cause
		}
		select {
		case <-f.waiter.changed:
		case <-f.again:
		case <-patience.runsOut(obstacle, d.config.StuckTimeout):
			return nil, obstacle.cause
		case <-ctx.Done():
			if err := d.Ready(); timedOut(ctx) && err != nil {
				return nil, err
			} else if timedOut(ctx) && obstacle.cause != nil {
				return nil, obstacle.cause
			}
			return nil, context.Cause(ctx)
		}
	}
}

// stuckTimer measures for how long a start has been stuck without a break.
type stuckTimer struct{ expired <-chan time.Time }

func (t *stuckTimer) runsOut(o obstacle, after time.Duration) <-chan time.Time {
	if o.outlook != stuck {
		t.expired = nil
	} else if t.expired == nil {
		t.expired = time.After(after)
	}
	return t.expired
}
