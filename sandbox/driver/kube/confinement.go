package kube

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

const (
	// reprobeAfter is how long the finding that the cluster ignores policies holds before a wake probes again.
	reprobeAfter = time.Minute
	// reprobeWait is how long a wake waits for a new probe, after one that failed without a finding.
	reprobeWait = 15 * time.Second
)

// probeResult has a target unless it has an error.
type probeResult struct {
	target *route
	err    error
	at     time.Time
}

// pendingProbe is a probe in progress. Its result is set before done closes.
type pendingProbe struct {
	done   chan struct{}
	result *probeResult
}

// confinement knows whether the cluster enforces NetworkPolicy. It runs at most one probe at a time.
type confinement struct {
	*deps
	policies  *policies
	prober    *prober
	transport *transport

	mu      sync.Mutex
	last    *probeResult  // nil before the first probe, and after invalidate
	pending *pendingProbe // nil unless a probe is in progress
}

// start begins the first probe, so that the first wake need not wait for all of it.
func (c *confinement) start() {
	if c.config.AcceptUnconfined {
		c.log.Warn("NetworkPolicy is not checked; where it is not enforced, sandboxes can bypass the gate")
		return
	}
	c.current()
	c.workers.start(c.heartbeat)
}

// check returns nil if a new sandbox would be confined, or the operator accepts that it may not be.
func (c *confinement) check(ctx context.Context) error {
	if c.config.AcceptUnconfined {
		return nil
	}
	if err := c.policies.checkOthers(); err != nil {
		return err
	}
	return c.await(ctx).err
}

// await waits for a probe only if there is no usable result.
func (c *confinement) await(ctx context.Context) *probeResult {
	last, pending := c.current()
	var giveUp <-chan time.Time
	if last != nil {
		if pending == nil || errors.Is(last.err, errNotEnforced) {
			return last
		}
		giveUp = time.After(reprobeWait)
	}
	select {
	case <-pending.done:
		return pending.result
	case <-giveUp:
		return last
	case <-ctx.Done():
		return &probeResult{err: context.Cause(ctx)}
	}
}

// current starts a probe if one is due. At least one of its results is not nil.
func (c *confinement) current() (*probeResult, *pendingProbe) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.workers.ctx.Err(); err != nil {
		return &probeResult{err: err}, nil
	}
	if last := c.last; last != nil && last.err == nil {
		if pod, ok := c.cache.pods.Get(last.target.pod.Name); ok && pod.UID == last.target.pod.UID && podstatus.Running(pod) {
			return last, nil
		}
		c.last = nil
	} else if last != nil && errors.Is(last.err, errNotEnforced) && time.Since(last.at) < reprobeAfter {
		return last, nil
	}
	if c.pending == nil {
		pending := &pendingProbe{done: make(chan struct{})}
		started := c.workers.start(func(ctx context.Context) {
			pending.result = c.probe(ctx)
			c.mu.Lock()
			defer c.mu.Unlock()
			c.last, c.pending = pending.result, nil
			close(pending.done)
		})
		if !started {
			return &probeResult{err: c.workers.ctx.Err()}, nil
		}
		c.pending = pending
	}
	return c.last, c.pending
}

func (c *confinement) probe(ctx context.Context) *probeResult {
	target, err := c.prober.run(ctx)
	if err == nil {
		c.log.Info("NetworkPolicy is enforced")
		return &probeResult{target: target}
	}
	if !errors.Is(err, errNotEnforced) {
		err = fault.Wrap(err, fault.Unavailable, "it is not known whether this cluster enforces NetworkPolicy, since the probe failed: %s", fault.Message(err))
	}
	if ctx.Err() == nil {
		c.log.Warn("sandboxes are not known to be confined", "error", errors.Join(err, c.prober.deletePods(ctx)))
	}
	return &probeResult{err: err, at: time.Now()}
}

// prepare makes sure that the policies exist. It returns the probe against whose
// target a new sandbox has to check its own policy, or nil if it need not.
func (c *confinement) prepare(ctx context.Context, spec sandbox.Spec) (*probeResult, error) {
	if err := c.policies.ensure(ctx); err != nil || !spec.Confined || c.config.AcceptUnconfined {
		return nil, err
	}
	probe := c.await(ctx)
	return probe, probe.err
}

// confirm completes a new sandbox's own check. The probe target is never restarted,
// so if it answers now, it was running when the sandbox could not connect to it.
func (c *confinement) confirm(ctx context.Context, probe *probeResult) error {
	err := c.transport.ping(ctx, probe.target)
	if err == nil || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	c.invalidate(probe)
	return fault.Wrap(err, fault.Unavailable, "the probe pod ended while the sandbox's NetworkPolicy was being checked, so nothing was run; log in again")
}

// invalidate has the next wake probe again.
func (c *confinement) invalidate(probe *probeResult) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.last == probe {
		c.last = nil
	}
}

// heartbeat pings this replica's probe target, which exits without pings so that it does not outlive a lost replica.
func (c *confinement) heartbeat(ctx context.Context) {
	for awaitRound(ctx, nil, targetIdleTimeout/5) {
		c.mu.Lock()
		last := c.last
		c.mu.Unlock()
		if last != nil && last.err == nil {
			_ = c.transport.ping(ctx, last.target) // if it has gone, the next wake finds out
		}
	}
}
