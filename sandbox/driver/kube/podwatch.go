package kube

import (
	"context"
	"errors"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

var errPodEnded = errors.New("the pod has ended")

// podWatch tracks one pod, and never another that takes its name.
type podWatch struct {
	*deps
	waiter *waiter
	stop   func()
	pod    *corev1.Pod // as last seen
	gone   bool
	// poll is set while the cache lacks the pod. If it misses the pod's whole life, as across a broken watch, no change is ever reported.
	poll <-chan time.Time
}

func (p *pods) watch(pod *corev1.Pod) *podWatch {
	w := &podWatch{deps: p.deps, pod: pod}
	w.waiter, w.stop = p.cache.changes.subscribe(pod.Name)
	return w
}

// refresh brings pod and gone up to date.
func (w *podWatch) refresh(ctx context.Context) error {
	if pod, ok := w.cache.pods.Get(w.pod.Name); ok && pod.UID == w.pod.UID {
		w.pod, w.poll = pod, nil
		return nil
	}
	w.poll = time.After(resyncInterval)
	// The cache lacks a pod both before it has seen it and after it has gone.
	pod, err := kubeapi.Get(ctx, w.api.Pods, podKind, w.pod.Name)
	if err != nil {
		return err
	}
	if w.gone = pod == nil || pod.UID != w.pod.UID; w.gone {
		pod = w.waiter.pod.Load()
	}
	if pod != nil && pod.UID == w.pod.UID {
		w.pod = pod
	}
	return nil
}

// until returns once the pod is gone or satisfies done, or ctx ends. It retries while the API server is unavailable, since that says nothing about the pod.
func (w *podWatch) until(ctx context.Context, done func(*corev1.Pod) bool) error {
	for retry := new(kubeapi.Backoff); ctx.Err() == nil; {
		if err := w.refresh(ctx); err != nil {
			retry.Wait(ctx)
			continue
		} else if w.gone || done(w.pod) {
			return nil
		}
		select {
		case <-w.waiter.changed:
		case <-w.poll:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// whileAlive cancels work if the pod ends first. Its error then says why, and is errPodEnded too.
func (p *pods) whileAlive(ctx context.Context, pod *corev1.Pod, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	w := p.watch(pod)
	defer w.stop()
	ended := make(chan bool, 1)
	go func() {
		ended <- w.until(ctx, podstatus.Ended) == nil
		cancel()
	}()
	err := work(ctx)
	if cancel(); <-ended {
		return errors.Join(podstatus.StartError(w.pod), errPodEnded)
	}
	return err
}

// await returns the pod once it is ready, or else why it will not be. If it has ended, that is errPodEnded too.
func (p *pods) await(ctx context.Context, pod *corev1.Pod, reporter *podstatus.EventReporter, ready func(*corev1.Pod) bool) (*corev1.Pod, error) {
	w := p.watch(pod)
	defer w.stop()
	var stuck podstatus.StuckTimer
	for {
		if err := w.refresh(ctx); err != nil {
			return nil, err
		}
		s := p.cache.startup(w.pod)
		reporter.Events(s.Events)
		if !w.gone && ready(w.pod) {
			return w.pod, nil
		} else if w.gone || podstatus.Ended(w.pod) {
			return nil, errors.Join(podstatus.StartError(w.pod), errPodEnded)
		}
		blocker := s.Blocker()
		if blocker.Severity == podstatus.Fatal {
			return nil, blocker.Cause
		}
		select {
		case <-w.waiter.changed:
		case <-w.poll:
		case <-stuck.Update(blocker, p.config.StuckTimeout):
			return nil, blocker.Cause
		case <-ctx.Done():
			if err := p.cache.all().Err(); timedOut(ctx) && err != nil {
				return nil, err
			} else if timedOut(ctx) && blocker.Cause != nil {
				return nil, blocker.Cause
			}
			return nil, context.Cause(ctx)
		}
	}
}
