package kube

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
)

const (
	// ignoredFor is how long a cluster that ignores policies is left alone before a wake has it probed again.
	ignoredFor = time.Minute
	// retryPatience is how long a wake waits for the repeat of a probe that gave no answer.
	retryPatience = 15 * time.Second
	// witnessPatience is how long a witness outlives its replica.
	witnessPatience = 5 * time.Minute
)

// verdict is the outcome of one probe. It has a witness unless it has an error.
type verdict struct {
	witness *route
	err     error
	at      time.Time
}

// Confinement implements sandbox.Driver.
func (d *Driver) Confinement(ctx context.Context) error {
	if d.config.AcceptUnconfined {
		return nil
	}
	if err := d.loophole(); err != nil {
		return err
	}
	return d.awaitVerdict(ctx).err
}

// awaitVerdict waits for a probe only if there is no verdict to go by.
func (d *Driver) awaitVerdict(ctx context.Context) *verdict {
	last, probing := d.latestVerdict()
	var giveUp <-chan time.Time
	if last != nil {
		if probing == nil || errors.Is(last.err, errIgnored) {
			return last
		}
		giveUp = time.After(retryPatience)
	}
	select {
	case <-probing.done:
		return probing.verdict
	case <-giveUp:
		return last
	case <-ctx.Done():
		return &verdict{err: context.Cause(ctx)}
	}
}

// inquiry is a probe under way. Its verdict is set before done closes.
type inquiry struct {
	done    chan struct{}
	verdict *verdict
}

// latestVerdict starts a probe if one is due. At least one of its results is not nil.
func (d *Driver) latestVerdict() (*verdict, *inquiry) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err := d.life.Err(); err != nil {
		return &verdict{err: err}, nil
	}
	if v := d.verdict; v != nil && v.err == nil {
		if pod, ok := d.pods.get(v.witness.pod.Name); ok && pod.UID == v.witness.pod.UID && running(pod) {
			return v, nil
		}
		d.verdict = nil
	} else if v != nil && errors.Is(v.err, errIgnored) && time.Since(v.at) < ignoredFor {
		return v, nil
	}
	if d.probing == nil {
		probing := &inquiry{done: make(chan struct{})}
		d.probing = probing
		d.workers.Go(func() {
			probing.verdict = d.judge()
			d.mu.Lock()
			defer d.mu.Unlock()
			d.verdict, d.probing = probing.verdict, nil
			close(probing.done)
		})
	}
	return d.verdict, d.probing
}

func (d *Driver) judge() *verdict {
	witness, err := d.probe(d.life)
	if err == nil {
		d.config.Log.Info("NetworkPolicy is enforced")
		return &verdict{witness: witness}
	}
	if !errors.Is(err, errIgnored) {
		err = fault.Wrap(err, fault.Unavailable, "it is not known whether this cluster enforces NetworkPolicy, since the probe failed: %s", fault.Message(err))
	}
	if d.life.Err() == nil {
		d.config.Log.Warn("sandboxes are not known to be confined", "error", errors.Join(err, d.removeProbePods(d.life)))
	}
	return &verdict{err: err, at: time.Now()}
}

// proofFor returns what a new sandbox has to check its policy against, or nil if it need not.
func (d *Driver) proofFor(ctx context.Context, spec sandbox.Spec) (*verdict, error) {
	if err := d.ensurePolicies(ctx); err != nil || !spec.Confined || d.config.AcceptUnconfined {
		return nil, err
	}
	proof := d.awaitVerdict(ctx)
	return proof, proof.err
}

// confirm completes a new sandbox's own check. The witness is never restarted,
// so if it answers now, it was there when the sandbox could not reach it.
func (d *Driver) confirm(ctx context.Context, proof *verdict) error {
	err := d.ping(ctx, proof.witness, proof.witness.direct.Load())
	if err == nil || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	d.doubt(proof)
	return fault.Wrap(err, fault.Unavailable, "the pod that shows a sandbox's NetworkPolicy to be in force went away during the check, so nothing was run; log in again")
}

// doubt has the next wake probe again.
func (d *Driver) doubt(proof *verdict) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.verdict == proof {
		d.verdict = nil
	}
}

// keepWitness pings this replica's witness, which would otherwise end, as one must whose replica never comes back.
func (d *Driver) keepWitness() {
	for d.awaitRound(nil, witnessPatience/5) {
		d.mu.Lock()
		v := d.verdict
		d.mu.Unlock()
		if v != nil && v.err == nil {
			_ = d.ping(d.life, v.witness, v.witness.direct.Load()) // if it has gone, the next wake finds out
		}
	}
}
