package kube

import (
	"context"
	"slices"

	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

const policyKind = "NetworkPolicy"

// newPolicy denies all traffic of our pods with that role.
func (d *Driver) newPolicy(role string) *networkingv1.NetworkPolicy {
	policy := &networkingv1.NetworkPolicy{ObjectMeta: d.meta(d.name(d.gateway + "-" + role))}
	policy.Spec.PodSelector.MatchLabels = map[string]string{gatewayLabel: d.gateway, roleLabel: role}
	policy.Spec.PolicyTypes = []networkingv1.PolicyType{networkingv1.PolicyTypeIngress, networkingv1.PolicyTypeEgress}
	return policy
}

// wantedPolicies spells out what the API server would default, so that they compare equal to its copies.
func (d *Driver) wantedPolicies() []*networkingv1.NetworkPolicy {
	linkPort := []networkingv1.NetworkPolicyPort{{Protocol: new(corev1.ProtocolTCP), Port: new(intstr.FromInt32(inpod.LinkPort))}}
	sandboxes := d.newPolicy(sandboxRole)
	// A gateway that is no pod comes by exec or from the node, and needs no rule for either.
	if d.config.GatewayNamespace != "" {
		sandboxes.Spec.Ingress = []networkingv1.NetworkPolicyIngressRule{{Ports: linkPort, From: []networkingv1.NetworkPolicyPeer{{
			NamespaceSelector: &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: d.config.GatewayNamespace}},
			PodSelector:       &metav1.LabelSelector{MatchLabels: map[string]string{nameLabel: d.config.Name, roleLabel: gatewayRole}},
		}}}}
	}
	if d.config.AcceptUnconfined {
		return []*networkingv1.NetworkPolicy{sandboxes}
	}
	// The witness admits everyone, so that only a pod's own policy can keep it away.
	probes := d.newPolicy(probeRole)
	probes.Spec.Ingress = []networkingv1.NetworkPolicyIngressRule{{Ports: linkPort}}
	probes.Spec.Egress = []networkingv1.NetworkPolicyEgressRule{{Ports: linkPort, To: []networkingv1.NetworkPolicyPeer{{PodSelector: probes.Spec.PodSelector.DeepCopy()}}}}
	return []*networkingv1.NetworkPolicy{sandboxes, probes}
}

// ensurePolicies makes no request while the mirror shows them as they should be.
func (d *Driver) ensurePolicies(ctx context.Context) error {
	for _, want := range d.wantedPolicies() {
		if have, ok := d.policies.get(want.Name); ok && have.Labels[gatewayLabel] == d.gateway && equality.Semantic.DeepEqual(have.Spec, want.Spec) {
			continue
		}
		err := d.writePolicy(ctx, want)
		if apierrors.IsAlreadyExists(err) || apierrors.IsConflict(err) { // a wake and reconcile both noticed
			err = d.writePolicy(ctx, want)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *Driver) writePolicy(ctx context.Context, want *networkingv1.NetworkPolicy) error {
	have, err := get(ctx, d.api.policies, policyKind, want.Name)
	switch {
	case err != nil:
	case have == nil:
		_, err = create(ctx, d.api.policies, policyKind, want)
	case have.Labels[gatewayLabel] != d.gateway:
		err = d.foreign(policyKind, have)
	case !equality.Semantic.DeepEqual(have.Spec, want.Spec):
		d.config.Log.Warn("restoring a NetworkPolicy", "name", want.Name)
		have.Spec = want.Spec
		_, err = call(ctx, "restore the NetworkPolicy "+want.Name, func(ctx context.Context) (*networkingv1.NetworkPolicy, error) {
			return d.api.policies.Update(ctx, have, metav1.UpdateOptions{})
		})
	}
	return err
}

// loophole finds a policy of someone else's that lets sandboxes out. Policies only
// ever add to what is allowed, and no probe could try every destination.
func (d *Driver) loophole() error {
	example, err := d.examplePod()
	if err != nil {
		return err
	}
	// A spare counts: what its labels allow lasts until the plugin hears that it has been taken.
	sandboxes := slices.DeleteFunc(append(d.pods.all(), example), func(pod *corev1.Pod) bool { return pod.Labels[workspaceLabel] == "" && !isSpare(pod) })
	own := d.newPolicy(sandboxRole).Name
	for _, policy := range d.policies.all() {
		if policy.Name == own || len(policy.Spec.Egress) == 0 || !slices.Contains(policy.Spec.PolicyTypes, networkingv1.PolicyTypeEgress) {
			continue
		}
		selector, err := metav1.LabelSelectorAsSelector(&policy.Spec.PodSelector)
		if err != nil || slices.ContainsFunc(sandboxes, func(pod *corev1.Pod) bool { return selector.Matches(labels.Set(pod.Labels)) }) {
			return fault.New(fault.Denied, "the NetworkPolicy %s lets sandboxes connect past the gate. Ask an admin to exclude pods labelled %s=%s from it, %s", policy.Name, roleLabel, sandboxRole, orAccept)
		}
	}
	return nil
}
