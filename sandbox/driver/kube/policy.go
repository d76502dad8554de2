package kube

import (
	"context"
	"errors"
	"slices"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/uuid"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

const policyKind = "NetworkPolicy"

// policies keeps the driver's NetworkPolicies as they should be, and checks everyone else's.
type policies struct{ *deps }

func (p *policies) wanted() []*networkingv1.NetworkPolicy {
	return p.build.Policies(p.config.GatewayNamespace, !p.config.AcceptUnconfined)
}

// ensure makes no request while the cache shows them as they should be.
func (p *policies) ensure(ctx context.Context) error {
	for _, want := range p.wanted() {
		if have, ok := p.cache.policies.Get(want.Name); ok && have.Labels[manifest.GatewayLabel] == p.names.Gateway && equality.Semantic.DeepEqual(have.Spec, want.Spec) {
			continue
		}
		err := p.write(ctx, want)
		if apierrors.IsAlreadyExists(err) || apierrors.IsConflict(err) { // a wake and the reconciler both noticed
			err = p.write(ctx, want)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *policies) write(ctx context.Context, want *networkingv1.NetworkPolicy) error {
	have, err := kubeapi.Get(ctx, p.api.Policies, policyKind, want.Name)
	switch {
	case err != nil:
	case have == nil:
		_, err = kubeapi.Create(ctx, p.api.Policies, policyKind, want)
	case have.Labels[manifest.GatewayLabel] != p.names.Gateway:
		err = p.names.NotOwned(policyKind, have)
	case !equality.Semantic.DeepEqual(have.Spec, want.Spec):
		p.log.Warn("restoring a NetworkPolicy", "name", want.Name)
		have.Spec = want.Spec
		_, err = kubeapi.Call(ctx, "restore the NetworkPolicy "+want.Name, func(ctx context.Context) (*networkingv1.NetworkPolicy, error) {
			return p.api.Policies.Update(ctx, have, metav1.UpdateOptions{})
		})
	}
	return err
}

// checkOthers fails if someone else's policy allows egress from sandboxes. Policies only
// ever add to what is allowed, and no probe could try every destination.
func (p *policies) checkOthers() error {
	example, err := p.build.ExamplePod()
	if err != nil {
		return err
	}
	// A pool entry counts: what its labels allow lasts until the network plugin sees that it has been taken.
	sandboxes := slices.DeleteFunc(append(p.cache.pods.All(), example), func(pod *corev1.Pod) bool { return pod.Labels[manifest.WorkspaceLabel] == "" && !manifest.InPool(pod) })
	own := p.build.PolicyName(manifest.SandboxRole)
	for _, policy := range p.cache.policies.All() {
		if policy.Name == own || len(policy.Spec.Egress) == 0 || !slices.Contains(policy.Spec.PolicyTypes, networkingv1.PolicyTypeEgress) {
			continue
		}
		selector, err := metav1.LabelSelectorAsSelector(&policy.Spec.PodSelector)
		if err != nil || slices.ContainsFunc(sandboxes, func(pod *corev1.Pod) bool { return selector.Matches(labels.Set(pod.Labels)) }) {
			return fault.New(fault.Denied, "the NetworkPolicy %s lets sandboxes bypass the gate. Ask an admin to exclude pods labelled %s=%s from it, %s", policy.Name, manifest.RoleLabel, manifest.SandboxRole, orAccept)
		}
	}
	return nil
}

// discard deletes the policies, after Close. A gateway's Role cannot delete a policy, but it can give
// one an owner that does not exist, and then the cluster's garbage collector does.
func (p *policies) discard(ctx context.Context) (err error) {
	for _, want := range p.wanted() {
		_, failure := kubeapi.Call(ctx, "remove the NetworkPolicy "+want.Name, func(ctx context.Context) (*networkingv1.NetworkPolicy, error) {
			if err := p.api.Policies.Delete(ctx, want.Name, metav1.DeleteOptions{}); !apierrors.IsForbidden(err) {
				return nil, err
			}
			policy, err := p.api.Policies.Get(ctx, want.Name, metav1.GetOptions{})
			if err != nil {
				return nil, err
			}
			policy.OwnerReferences = []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: want.Name, UID: uuid.NewUUID()}}
			return p.api.Policies.Update(ctx, policy, metav1.UpdateOptions{})
		})
		if !apierrors.IsNotFound(failure) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
