package kube

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

const (
	dialTimeout = 10 * time.Second
	// reachTimeout is how long a running pod has to answer.
	reachTimeout = apiPatience + dialTimeout
	// headStart is how long the pod's address is tried alone, unless it failed for the last pod.
	headStart = 3 * time.Second
)

// route is the way to one running pod.
type route struct {
	pod     *corev1.Pod
	address string
	direct  atomic.Bool // else by exec
	waiting atomic.Bool // at the last ping, the pod had no key
}

func (d *Driver) routeOf(id string) *route {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.routes[id]
}

// forgetRoute is for a pod that is gone. If another replica removed it, Stop is never called here.
func (d *Driver) forgetRoute(pod *corev1.Pod) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if id := pod.Labels[workspaceLabel]; d.routes[id] != nil && d.routes[id].pod.UID == pod.UID {
		delete(d.routes, id)
	}
}

// Dial implements sandbox.Driver.
func (d *Driver) Dial(ctx context.Context, id string) (net.Conn, error) {
	r := d.routeOf(id)
	if r == nil {
		return nil, fmt.Errorf("the workspace %s has no sandbox", id)
	}
	return d.dial(ctx, r, r.direct.Load())
}

func (d *Driver) dial(ctx context.Context, r *route, direct bool) (net.Conn, error) {
	if direct {
		return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", r.address)
	}
	return call(ctx, "exec into the pod "+r.pod.Name, func(ctx context.Context) (net.Conn, error) { return d.dialExec(ctx, r.pod) })
}

// ping wants a supervisor's answer: from outside the cluster, a pod's address may well lead to some other machine.
func (d *Driver) ping(ctx context.Context, r *route, direct bool) error {
	conn, err := d.dial(ctx, r, direct)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	answer := make([]byte, len(inpod.Pong))
	if _, err = io.WriteString(conn, inpod.Ping); err == nil {
		_, err = io.ReadFull(conn, answer)
	}
	if err != nil {
		return err
	} else if string(answer) != inpod.Pong && string(answer) != inpod.Waiting {
		return errors.New("something other than the pod answered")
	}
	r.waiting.Store(string(answer) == inpod.Waiting)
	return nil
}

// pingUntil returns nil at the first answer. A container runs a moment before it listens.
func (d *Driver) pingUntil(ctx context.Context, r *route, direct bool) (last error) {
	for retry := new(backoff); ; {
		err := d.ping(ctx, r, direct)
		if err == nil {
			return nil
		} else if last == nil || ctx.Err() == nil {
			last = err
		}
		if !retry.pause(ctx) {
			return last
		}
	}
}

// reach finds the way to a running pod. If the pod ends first, its error is errEnded too.
func (d *Driver) reach(outer context.Context, pod *corev1.Pod) (*route, error) {
	r := &route{pod: pod, address: net.JoinHostPort(pod.Status.PodIP, strconv.Itoa(inpod.LinkPort))}
	ctx, cancel := context.WithTimeout(outer, reachTimeout)
	defer cancel()
	err := d.whileAlive(ctx, pod, func(ctx context.Context) error {
		if d.config.Transport == Auto {
			return d.choose(ctx, r)
		}
		r.direct.Store(d.config.Transport == PodIP)
		return d.pingUntil(ctx, r, r.direct.Load())
	})
	switch {
	case err == nil:
		return r, nil
	case outer.Err() != nil:
		return nil, context.Cause(outer)
	case fault.KindOf(err) != fault.Internal:
		return nil, err
	}
	return nil, fault.Wrap(err, fault.Unavailable, "the pod %s runs, but the gateway cannot reach it (--kube-transport %s). Ask an admin to check that setting, and the network between them", pod.Name, d.config.Transport)
}

// choose prefers the pod's address, which is faster and needs no API server. It is
// decided for each pod, so that one slow firewall does not condemn all to exec.
func (d *Driver) choose(ctx context.Context, r *route) error {
	execCtx, found := context.WithCancel(ctx)
	defer found()
	// This outlives the choice, so that later links take the address if it opens after all.
	go func() {
		ctx, cancel := context.WithTimeout(d.life, reachTimeout)
		defer cancel()
		f := d.follow(r.pod)
		defer f.leave()
		go func() { _ = f.until(ctx, over); cancel() }()
		if d.pingUntil(ctx, r, true) == nil {
			r.direct.Store(true)
			d.noteTransport(PodIP)
			found()
		}
	}()
	if d.lastTransport() != Exec {
		select {
		case <-execCtx.Done():
		case <-time.After(headStart):
		}
	}
	err := d.pingUntil(execCtx, r, false)
	if r.direct.Load() {
		return nil
	} else if err == nil {
		d.noteTransport(Exec)
	}
	return err
}

func (d *Driver) lastTransport() Transport {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.transport
}

func (d *Driver) noteTransport(transport Transport) {
	d.mu.Lock()
	changed := d.transport != transport
	d.transport = transport
	d.mu.Unlock()
	if changed {
		d.config.Log.Info("transport chosen", "transport", transport)
	}
}
