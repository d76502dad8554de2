package kube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

// sandboxes starts and stops the pod of each sandbox.
type sandboxes struct {
	*deps
	traits    manifest.Traits
	routes    *routeTable
	pods      *pods
	volumes   *volumes
	transport *transport
	confine   *confinement
}

func (s *sandboxes) start(ctx context.Context, spec sandbox.Spec, progress func(string)) error {
	ctx, cancel := withStartTimeout(ctx, s.config.StartTimeout)
	defer cancel()
	at, err := s.locate(ctx, spec)
	switch {
	case err != nil:
		return err
	case at.foreign:
		return s.names.NotOwned(podKind, at.pod)
	case at.duplicate != nil:
		progress("waiting for a second pod of the workspace to end")
		if err := s.pods.delete(ctx, at.duplicate); err != nil {
			return err
		}
	}
	var r *route
	switch {
	case at.pod == nil || !podstatus.Running(at.pod):
	case manifest.InPool(at.pod):
		r, err = s.assignPoolPod(ctx, at, spec)
	default:
		r, err = s.adopt(ctx, at.pod)
	}
	if r == nil && err == nil {
		// One that is still starting holds nobody's work, and may lack its ticket or its check.
		r, err = s.replace(ctx, at, spec, progress)
	}
	if err != nil {
		return err
	}
	s.routes.set(spec.ID, r)
	return nil
}

// adopt returns no route if the pod has to be replaced. It never hands over a key, since a user's process may hold the ticket.
func (s *sandboxes) adopt(ctx context.Context, pod *corev1.Pod) (*route, error) {
	r, err := s.transport.connect(ctx, pod)
	// Its supervisor may have just exited, and its status not say so yet.
	if errors.Is(err, errPodEnded) || err == nil && r.needsKey.Load() {
		return nil, nil
	} else if err == nil {
		s.pods.markInUse(ctx, pod)
	}
	return r, err
}

// assignPoolPod is steps 2 and 3 of taking a pool entry. It returns no route if the pod has to be replaced, which keeps the volume.
func (s *sandboxes) assignPoolPod(ctx context.Context, at location, spec sandbox.Spec) (*route, error) {
	hash, err := poolHash(s.deps, spec.Image)
	if err != nil || at.pod.Labels[manifest.PoolLabel] != hash {
		return nil, err
	} else if err := s.volumes.check(at.claim, spec.ID); err != nil {
		return nil, err
	}
	assign := assignment(at.pod, "", spec.ID)
	if assign.Annotations, err = s.build.MarkInUse(at.pod); err != nil {
		return nil, err
	}
	probe, err := s.confine.prepare(ctx, spec)
	if err != nil {
		return nil, err
	}
	r, err := s.transport.connect(ctx, at.pod)
	if err == nil {
		err = s.handOver(ctx, r, spec, probe)
	}
	if err == nil {
		var pod *corev1.Pod
		if pod, err = kubeapi.Patch(ctx, s.api.Pods, podKind, at.pod.Name, assign); err == nil && podstatus.Running(pod) {
			s.log.Info("pod taken from the warm pool", "workspace", spec.ID, "pod", pod.Name)
			return r, nil
		}
	}
	if ctx.Err() != nil || errors.Is(err, podstatus.ErrNotConfined) {
		return nil, errors.Join(err, context.Cause(ctx))
	}
	s.log.Warn("a pod from the warm pool cannot be used, and is replaced", "workspace", spec.ID, "pod", at.pod.Name, "error", err)
	return nil, nil
}

// replace starts a new pod once any old one is gone: two must never share a volume.
func (s *sandboxes) replace(ctx context.Context, at location, spec sandbox.Spec, progress func(string)) (*route, error) {
	if at.pod != nil {
		progress("waiting for the workspace's previous pod to end")
		if err := s.pods.delete(ctx, at.pod); err != nil {
			return nil, err
		}
	}
	plan := manifest.Plan{Spec: spec, Name: manifest.PodName(at.base)}
	volume, agent := spec.Volume()
	if !spec.Trial {
		if err := s.volumes.check(at.claim, volume); err != nil {
			return nil, err
		}
		plan.Claim, plan.LayerReset = at.claim.Name, at.claim.Annotations[layerResetAnnotation]
	}
	probe, err := s.confine.prepare(ctx, spec)
	if err != nil {
		return nil, err
	}
	// The supervisor's own check does not delay sidecars, and a repo's image gets no container at all before it.
	if probe != nil && (s.traits.Sidecars || spec.RepoImage) {
		plan.ProbeTarget = probe.target.address
	}

	var pod *corev1.Pod
	switch reporter := podstatus.NewEventReporter(progress); {
	case spec.Trial || agent && s.traits.InitCache:
		pod, err = s.pods.runSandbox(ctx, plan, reporter)
	case s.traits.InitCache:
		pod, err = s.runWithInitCache(ctx, plan, at.claim, reporter)
	default:
		// This pod may be able to change the init cache, which a later template must then not bring back.
		if err = s.clearInitCache(ctx, at.claim); err == nil {
			pod, err = s.pods.runSandbox(ctx, plan, reporter)
		}
	}
	if errors.Is(err, podstatus.ErrNotConfined) {
		s.confine.invalidate(probe)
	}
	if err != nil {
		return nil, err
	}
	r, err := s.transport.connect(ctx, pod)
	if err != nil {
		return nil, err
	}
	return r, s.handOver(ctx, r, spec, probe)
}

func (s *sandboxes) dial(ctx context.Context, id string) (net.Conn, error) {
	r := s.routes.get(id)
	if r == nil {
		return nil, fmt.Errorf("the workspace %s has no sandbox", id)
	}
	return s.transport.dial(ctx, r)
}

func (s *sandboxes) wait(ctx context.Context, id string) error {
	r := s.routes.get(id)
	if r == nil {
		return nil
	}
	w := s.pods.watch(r.pod)
	defer w.stop()
	var evicted error
	err := w.until(ctx, func(pod *corev1.Pod) bool {
		evicted = podstatus.Eviction(s.cache.eventsAbout(pod))
		return evicted != nil || podstatus.Ended(pod)
	})
	return cmp.Or(err, evicted, podstatus.ExitError(w.pod))
}

func (s *sandboxes) stop(ctx context.Context, id string) error {
	s.routes.delete(id)
	at, err := s.locate(ctx, sandbox.Spec{ID: id})
	if err != nil || at.pod == nil || at.foreign {
		return err
	} else if at.duplicate != nil {
		err = s.pods.delete(ctx, at.duplicate)
	}
	return errors.Join(err, s.pods.delete(ctx, at.pod))
}

func (s *sandboxes) running(ctx context.Context) (ids []string, err error) {
	pods, err := s.api.ListPods(ctx, s.names.Selector(manifest.WorkspaceLabel))
	for _, pod := range pods {
		if id := pod.Labels[manifest.WorkspaceLabel]; (manifest.BaseName(pod.Name) == s.names.For(id) || s.names.FromPool(pod)) && !podstatus.Ended(pod) && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, err
}
