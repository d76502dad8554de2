package kube

import (
	"context"

	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
)

// layerResetAnnotation is on a claim, and gets a new value at each reset. Only a pod can reach the volume, so each side's next one does the work.
const layerResetAnnotation = "postern/layer-reset"

// layers implements sandbox.Layers, where pods are machines.
type layers struct {
	volumes *volumes
	routes  *routeTable
}

func (l layers) Base(id string) string {
	r := l.routes.get(id)
	if r == nil || !manifest.IsMachine(r.pod) {
		return ""
	}
	return podstatus.Container(r.pod, manifest.MainContainer).ImageID
}

// Changed cannot look into the volume.
func (l layers) Changed(context.Context, string) bool { return true }

func (l layers) Reset(ctx context.Context, id string) error {
	claim, err := l.volumes.find(ctx, id)
	if err != nil || claim == nil {
		return err
	} else if err := l.volumes.check(claim, id); err != nil {
		return err
	}
	patch := kubeapi.MetadataPatch{UID: claim.UID, Annotations: map[string]*string{layerResetAnnotation: new(rand.String(16))}}
	_, err = kubeapi.Patch(ctx, l.volumes.api.Claims, claimKind, claim.Name, patch)
	return err
}
