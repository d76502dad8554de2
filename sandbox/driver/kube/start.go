package kube

import (
	"context"
	"errors"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
)

// Start implements sandbox.Driver.
func (d *Driver) Start(ctx context.Context, spec sandbox.Spec, progress func(string)) error {
	ctx, cancel := d.withStartTimeout(ctx)
	defer cancel()
	at, err := d.locate(ctx, spec)
	if err != nil {
		return err
	} else if at.stranger {
		return d.foreign("pod", at.pod)
	}
	var r *route
	switch {
	case at.pod == nil || !running(at.pod):
	case isSpare(at.pod):
		r, err = d.moveIn(ctx, at, spec)
	default:
		r, err = d.adopt(ctx, at.pod)
	}
	if r == nil && err == nil {
		// One that is still starting holds nobody's work, and may lack its ticket or its check.
		r, err = d.replace(ctx, at, spec, progress)
	}
	if err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.routes[spec.ID] = r
	return nil
}

// adopt returns no route if the pod has to be replaced. It never hands over a key, since a user's process may hold the ticket.
func (d *Driver) adopt(ctx context.Context, pod *corev1.Pod) (*route, error) {
	r, err := d.reach(ctx, pod)
	// Its supervisor may have just exited, and its status not say so yet.
	if errors.Is(err, errEnded) || err == nil && r.waiting.Load() {
		return nil, nil
	}
	return r, err
}

func (d *Driver) withStartTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, d.config.StartTimeout, tooSlow{fault.New(fault.Unavailable,
		"the pod did not start within %s. Try again; if it lasts, ask an admin to check the cluster, or to raise --kube-start-timeout", d.config.StartTimeout)})
}

// tooSlow is the cause of a start that ran out of time. Whoever knows what it waited for says that instead.
type tooSlow struct{ error }

func (t tooSlow) Unwrap() error { return t.error }

func timedOut(ctx context.Context) bool {
	_, slow := errors.AsType[tooSlow](context.Cause(ctx))
	return slow || errors.Is(context.Cause(ctx), context.DeadlineExceeded)
}

// replace starts a new pod once any old one is gone: two must never share a volume.
func (d *Driver) replace(ctx context.Context, at place, spec sandbox.Spec, progress func(string)) (*route, error) {
	if at.pod != nil {
		progress("waiting for the workspace's previous pod to end")
		if err := d.removePod(ctx, at.pod); err != nil {
			return nil, err
		}
	}
	p := plan{Spec: spec, name: at.name}
	volume, agent := spec.Volume()
	if !spec.Trial {
		if err := d.checkClaim(at.claim, volume); err != nil {
			return nil, err
		}
		p.claim = at.claim.Name
	}
	proof, err := d.proofFor(ctx, spec)
	if err != nil {
		return nil, err
	}
	// The supervisor's own check holds back no sidecar, and a repo's image can put another program in its place.
	if proof != nil && (d.traits.sidecars || spec.RepoImage) {
		p.witness = proof.witness.address
	}

	var pod *corev1.Pod
	switch tell := newNarrator(progress); {
	case spec.Trial || agent && d.traits.kits:
		pod, err = d.runPod(ctx, p, tell)
	case d.traits.kits:
		pod, err = d.runWithKit(ctx, p, at.claim, tell)
	default:
		// This pod may be able to change the kit, which a later template must then not bring back.
		if err = d.forgetKit(ctx, at.claim); err == nil {
			pod, err = d.runPod(ctx, p, tell)
		}
	}
	if errors.Is(err, errOpen) {
		d.doubt(proof)
	}
	if err != nil {
		return nil, err
	}
	r, err := d.reach(ctx, pod)
	if err != nil {
		return nil, err
	}
	return r, d.handOver(ctx, r, spec.Boot, proof)
}

// runPod returns a pod that waits for its key.
func (d *Driver) runPod(ctx context.Context, p plan, tell *narrator) (*corev1.Pod, error) {
	pod, err := d.makePod(ctx, p)
	if err != nil {
		return nil, err
	}
	return d.awaitPod(ctx, pod, tell, running)
}

func (d *Driver) makePod(ctx context.Context, p plan) (*corev1.Pod, error) {
	// The gateway may not read Secrets, so it could not tell whose one with a fixed name is.
	p.ticket = p.name + "-" + rand.String(16)
	pod, err := d.sandboxPod(p)
	if err == nil {
		pod, err = d.createPod(ctx, pod)
	}
	if err != nil {
		return nil, err
	}
	return pod, d.giveTicket(ctx, pod)
}

// createPod takes a pod of ours with that name for the work of an attempt whose answer was lost.
func (d *Driver) createPod(ctx context.Context, want *corev1.Pod) (*corev1.Pod, error) {
	pod, err := create(ctx, d.api.pods, "pod", want)
	if apierrors.IsAlreadyExists(err) {
		if made, _ := get(ctx, d.api.pods, "pod", want.Name); made != nil && d.owns(made, want.Labels[workspaceLabel]) && ticketName(made) == ticketName(want) {
			return made, nil
		}
	}
	return pod, err
}
