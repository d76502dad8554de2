package kube

import (
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"sync"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	dialTimeout = 10 * time.Second
	// connectTimeout is how long a running pod has to answer.
	connectTimeout = kubeapi.RetryTimeout + dialTimeout
	// headStart is how long the pod's address is tried alone, unless it failed for the last pod.
	headStart = 3 * time.Second
)

// transport connects to pods, by their address or by exec through the API server.
type transport struct {
	*deps
	pods *pods

	mu   sync.Mutex
	last Transport // what Auto chose for the latest pod
}

// dial connects in the way that was chosen for r.
func (t *transport) dial(ctx context.Context, r *route) (net.Conn, error) {
	return t.dialBy(ctx, r, r.direct.Load())
}

func (t *transport) dialBy(ctx context.Context, r *route, direct bool) (net.Conn, error) {
	if direct {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", r.address)
	}
	return kubeapi.Call(ctx, "exec into the pod "+r.pod.Name, func(ctx context.Context) (net.Conn, error) { return t.dialExec(ctx, r.pod) })
}

func (t *transport) ping(ctx context.Context, r *route) error {
	return t.pingBy(ctx, r, r.direct.Load())
}

// pingBy needs a supervisor's answer: from outside the cluster, a pod's address may well lead to some other machine.
func (t *transport) pingBy(ctx context.Context, r *route, direct bool) error {
	conn, err := t.dialBy(ctx, r, direct)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	answer := make([]byte, len(podproto.Pong))
	if _, err = io.WriteString(conn, podproto.Ping); err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	if err != nil {
		return err
	} else if string(answer) != podproto.Pong && string(answer) != podproto.Waiting {
		return errors.New("something other than the pod answered")
	}
	r.needsKey.Store(string(answer) == podproto.Waiting)
	return nil
}

// pingUntil returns nil at the first answer. A container runs a moment before it listens.
func (t *transport) pingUntil(ctx context.Context, r *route, direct bool) (last error) {
	for retry := new(kubeapi.Backoff); ; {
		err := t.pingBy(ctx, r, direct)
		if err == nil {
			return nil
		} else if last == nil || ctx.Err() == nil {
			last = err
		}
		if !retry.Wait(ctx) {
			return last
		}
	}
}

// connect finds a route to a running pod. If the pod ends first, its error is errPodEnded too.
func (t *transport) connect(outer context.Context, pod *corev1.Pod) (*route, error) {
	r := &route{pod: pod, address: net.JoinHostPort(pod.Status.PodIP, strconv.Itoa(podproto.LinkPort))}
	ctx, cancel := context.WithTimeout(outer, connectTimeout)
	defer cancel()
	err := t.pods.whileAlive(ctx, pod, func(ctx context.Context) error {
		if t.config.Transport == Auto {
			return t.choose(ctx, r)
		}
		r.direct.Store(t.config.Transport == PodIP)
		return t.pingUntil(ctx, r, r.direct.Load())
	})
	switch {
	case err == nil:
		return r, nil
	case outer.Err() != nil:
		return nil, context.Cause(outer)
	case fault.KindOf(err) != fault.Internal:
		return nil, err
	}
	return nil, fault.Wrap(err, fault.Unavailable, "the pod %s is running, but the gateway cannot reach it (--kube-transport %s). Ask an admin to check that setting, and the network between them", pod.Name, t.config.Transport)
}

// choose prefers the pod's address, which is faster and needs no API server. It is
// decided for each pod, so that one slow firewall does not force all pods onto exec.
func (t *transport) choose(ctx context.Context, r *route) error {
	execCtx, found := context.WithCancel(ctx)
	defer found()
	// This outlives the choice, so that later links take the address if it opens after all.
	go func() {
		ctx, cancel := context.WithTimeout(t.workers.ctx, connectTimeout)
		defer cancel()
		w := t.pods.watch(r.pod)
		defer w.stop()
		go func() { _ = w.until(ctx, podstatus.Ended); cancel() }()
		if t.pingUntil(ctx, r, true) == nil {
			r.direct.Store(true)
			t.recordChoice(PodIP)
			found()
		}
	}()
	if t.lastChoice() != Exec {
		select {
		case <-execCtx.Done():
		case <-time.After(headStart):
		}
	}
	err := t.pingUntil(execCtx, r, false)
	if r.direct.Load() {
		return nil
	} else if err == nil {
		t.recordChoice(Exec)
	}
	return err
}

func (t *transport) lastChoice() Transport {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.last
}

func (t *transport) recordChoice(chosen Transport) {
	t.mu.Lock()
	changed := t.last != chosen
	t.last = chosen
	t.mu.Unlock()
	if changed {
		t.log.Info("transport chosen", "transport", chosen)
	}
}
