package kube

import (
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/internal/fault"
)

// The chart and the manual name these too.
const (
	gatewayLabel   = "postern/gateway" // the id of Config.Ring; an object without it is never changed
	nameLabel      = "postern/name"    // Config.Name, which unlike the id is known before the gateway first runs
	workspaceLabel = "postern/workspace"
	roleLabel      = "postern/role"    // decides a pod's NetworkPolicy
	jobLabel       = "postern/job"     // on what serves no workspace: probeJob or pullJob
	pullLabel      = "postern/pull"    // tells one image pull from another
	replicaLabel   = "postern/replica" // on what has a jobLabel: whose it is
	poolLabel      = "postern/pool"    // on a spare, in the place of workspaceLabel: its shape

	kitAnnotation = "postern/kit" // on a claim: a kit in JSON

	sparePrefix   = "pool-"
	spareHostname = "workspace"

	sandboxRole = "sandbox"
	gatewayRole = "gateway"
	probeRole   = "probe"

	probeJob = "probe"
	pullJob  = "pull"
)

// name is that of a workspace's claim and of its pod, unless they come from the warm pool. It leaves out
// the gateway's id so that a gateway with new keys meets its old volumes, and does not hide them behind empty ones.
func (d *Driver) name(id string) string { return d.config.Name + "-" + id }

// meta describes a new object of ours, with further labels in pairs.
func (d *Driver) meta(name string, pairs ...string) metav1.ObjectMeta {
	labels := map[string]string{"app.kubernetes.io/managed-by": "postern", gatewayLabel: d.gateway, nameLabel: d.config.Name}
	for i := 0; i < len(pairs); i += 2 {
		labels[pairs[i]] = pairs[i+1]
	}
	return metav1.ObjectMeta{Name: name, Labels: labels}
}

func (d *Driver) ours() string { return gatewayLabel + "=" + d.gateway }

// owns reports whether object is this gateway's, for that workspace.
func (d *Driver) owns(object metav1.Object, id string) bool {
	return object.GetLabels()[gatewayLabel] == d.gateway && object.GetLabels()[workspaceLabel] == id
}

func (d *Driver) foreign(kind string, object metav1.Object) error {
	if other := object.GetLabels()[gatewayLabel]; other != "" && other != d.gateway {
		return fault.New(fault.Exists, "the %s %s belongs to the gateway %s, and this is the gateway %s, so it is left alone. "+
			"Ask an admin to give one of them another --kube-name or, if this one has lost its keys, to follow \"Lost keys\" in docs/kubernetes.md",
			kind, object.GetName(), other, d.gateway)
	}
	return fault.New(fault.Exists, "a %s named %s exists that Postern did not make for this workspace, so it is left alone. Ask an admin to remove it, or to give the gateway another --kube-name", kind, object.GetName())
}

// fromPool reports whether object is or was a spare's, or has taken that name over.
func (d *Driver) fromPool(object metav1.Object) bool {
	return strings.HasPrefix(object.GetName(), d.name(sparePrefix))
}
