// Package manifest builds the objects that the driver creates: their names, labels and specs. It makes no requests.
//
// A gateway adopts the objects that an older release created, so labels, and the names of claims, never change.
package manifest

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/internal/fault"
)

// The chart and the docs name these labels too.
const (
	GatewayLabel   = "postern/gateway" // Names.Gateway; an object without it is never changed
	NameLabel      = "postern/name"    // Names.Prefix, which unlike the id is known before the gateway first runs
	WorkspaceLabel = "postern/workspace"
	RoleLabel      = "postern/role"    // decides a pod's NetworkPolicy
	JobLabel       = "postern/job"     // on what belongs to no workspace: ProbeJob or PullJob
	PullLabel      = "postern/pull"    // identifies one image pull
	ReplicaLabel   = "postern/replica" // on what has a JobLabel: the replica that created it
	PoolLabel      = "postern/pool"    // on a pool entry, in place of WorkspaceLabel: the hash of its settings
	SnapshotLabel  = "postern/snapshot"
)

// The values of RoleLabel.
const (
	SandboxRole = "sandbox"
	gatewayRole = "gateway"
	probeRole   = "probe"
)

// The values of JobLabel.
const (
	ProbeJob = "probe"
	PullJob  = "pull"
)

// PoolPrefix follows Names.Prefix in the name of a pool entry.
const PoolPrefix = "pool-"

// Names gives names and labels to one gateway's objects, and recognises them.
type Names struct {
	Prefix  string // --kube-name
	Gateway string // the id of the gateway's keys
	Replica string // identifies this process among the gateway's replicas
}

// For returns the name of a workspace's claim, unless that comes from the warm pool. It leaves out
// the gateway's id, so that a gateway with new keys finds its old volumes and does not create empty ones beside them.
func (n Names) For(id string) string { return n.Prefix + "-" + id }

const podSuffix = "-pod"

// PodName returns the name of the pod for base, which is its claim's name or another from For. AWS's network policy agent
// gives one firewall to all pods on a node whose names differ only after the last dash, so no two of ours may.
func PodName(base string) string { return base + podSuffix }

// BaseName undoes PodName. A pod of an older release is named by its base alone.
func BaseName(pod string) string { return strings.TrimSuffix(pod, podSuffix) }

// Meta describes a new object, with more labels in pairs.
func (n Names) Meta(name string, pairs ...string) metav1.ObjectMeta {
	labels := map[string]string{"app.kubernetes.io/managed-by": "postern", GatewayLabel: n.Gateway, NameLabel: n.Prefix}
	for i := 0; i < len(pairs); i += 2 {
		labels[pairs[i]] = pairs[i+1]
	}
	return metav1.ObjectMeta{Name: name, Labels: labels}
}

// Selector matches this gateway's objects that also meet the requirements.
func (n Names) Selector(requirements ...string) string {
	return strings.Join(append([]string{GatewayLabel + "=" + n.Gateway}, requirements...), ",")
}

// Owns reports whether object is this gateway's, for that workspace.
func (n Names) Owns(object metav1.Object, id string) bool {
	return object.GetLabels()[GatewayLabel] == n.Gateway && object.GetLabels()[WorkspaceLabel] == id
}

// NotOwned is the error for someone else's object that has a name which this gateway needs.
func (n Names) NotOwned(kind string, object metav1.Object) error {
	if other := object.GetLabels()[GatewayLabel]; other != "" && other != n.Gateway {
		return fault.New(fault.Exists, "the %s %s belongs to the gateway %s, and this is the gateway %s, so it is left alone. "+
			"Ask an admin to give one of them another --kube-name or, if this one has lost its keys, to follow \"Lost keys\" in docs/kubernetes.md",
			kind, object.GetName(), other, n.Gateway)
	}
	return fault.New(fault.Exists, "a %s named %s exists that Postern did not make for this workspace, so it is left alone. Ask an admin to remove it, or to give the gateway another --kube-name", kind, object.GetName())
}

// FromPool reports whether object has the name of a pool entry, which it keeps once a workspace has taken it.
func (n Names) FromPool(object metav1.Object) bool {
	return strings.HasPrefix(object.GetName(), n.For(PoolPrefix))
}

// InPool reports whether object is part of a pool entry that no workspace has taken.
func InPool(object metav1.Object) bool {
	return object.GetLabels()[PoolLabel] != "" && object.GetLabels()[WorkspaceLabel] == ""
}
