package manifest

import (
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/intstr"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// PolicyName returns the name of the NetworkPolicy for pods with that role.
func (b *Builder) PolicyName(role string) string { return b.Names.For(b.Names.Gateway + "-" + role) }

// denyAll denies all traffic of our pods with that role.
func (b *Builder) denyAll(role string) *networkingv1.NetworkPolicy {
	policy := &networkingv1.NetworkPolicy{ObjectMeta: b.Names.Meta(b.PolicyName(role))}
	policy.Spec.PodSelector.MatchLabels = map[string]string{GatewayLabel: b.Names.Gateway, RoleLabel: role}
	policy.Spec.PolicyTypes = []networkingv1.PolicyType{networkingv1.PolicyTypeIngress, networkingv1.PolicyTypeEgress}
	return policy
}

// Policies returns the NetworkPolicy of sandboxes and, if withProbe is set, that of the probe's pods. They spell out the
// API server's defaults, so that they compare equal to its copies. gatewayNamespace is empty for a gateway that is not a pod.
func (b *Builder) Policies(gatewayNamespace string, withProbe bool) []*networkingv1.NetworkPolicy {
	linkPort := []networkingv1.NetworkPolicyPort{{Protocol: new(corev1.ProtocolTCP), Port: new(intstr.FromInt32(podproto.LinkPort))}}
	sandboxes := b.denyAll(SandboxRole)
	// A gateway that is not a pod connects by exec or from the node, and needs no rule for either.
	if gatewayNamespace != "" {
		sandboxes.Spec.Ingress = []networkingv1.NetworkPolicyIngressRule{{Ports: linkPort, From: []networkingv1.NetworkPolicyPeer{{
			NamespaceSelector: &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: gatewayNamespace}},
			PodSelector:       &metav1.LabelSelector{MatchLabels: map[string]string{NameLabel: b.Names.Prefix, RoleLabel: gatewayRole}},
		}}}}
	}
	if !withProbe {
		return []*networkingv1.NetworkPolicy{sandboxes}
	}
	// The probe target admits everyone, so that only a pod's own policy can keep it away.
	probes := b.denyAll(probeRole)
	probes.Spec.Ingress = []networkingv1.NetworkPolicyIngressRule{{Ports: linkPort}}
	probes.Spec.Egress = []networkingv1.NetworkPolicyEgressRule{{Ports: linkPort, To: []networkingv1.NetworkPolicyPeer{{PodSelector: probes.Spec.PodSelector.DeepCopy()}}}}
	return []*networkingv1.NetworkPolicy{sandboxes, probes}
}
