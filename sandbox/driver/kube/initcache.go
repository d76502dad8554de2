package kube

import (
	"context"
	"encoding/json"
	"errors"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// initCacheAnnotation is on a claim, and holds an initCache in JSON.
const initCacheAnnotation = "postern/kit"

// initCache describes what an earlier pod's init containers have left on a volume: the supervisor
// and the account's files. A pod that mounts those needs no init container. Nothing in a sandbox
// can change them, since it sees them read-only and has no way to the volume's top folder.
type initCache struct {
	// Folder is new each time, so that an outdated record names no existing folder.
	Folder string `json:"folder"`
	Hash   string `json:"shape"` // from manifest.Builder.Hash
	// ImageID is of the image whose /etc went into it. A tag can move.
	ImageID string `json:"image_id"`
}

// runWithInitCache starts from the volume's init cache if that matches, and otherwise leaves one for the next time.
func (s *sandboxes) runWithInitCache(ctx context.Context, plan manifest.Plan, claim *corev1.PersistentVolumeClaim, reporter *podstatus.EventReporter) (*corev1.Pod, error) {
	hash, err := s.build.Hash(plan.Image, plan.Boot.User)
	if err != nil {
		return nil, err
	}
	var have initCache
	if json.Unmarshal([]byte(claim.Annotations[initCacheAnnotation]), &have) == nil && have.Hash == hash {
		plan.InitCache, plan.FromInitCache = have.Folder, true
		pod, err := s.pods.runSandbox(ctx, plan, reporter)
		if err == nil && podstatus.Container(pod, manifest.MainContainer).ImageID == have.ImageID {
			return pod, nil
		} else if ctx.Err() != nil || errors.Is(err, podstatus.ErrNotConfined) {
			return nil, errors.Join(err, context.Cause(ctx))
		}
		// Whatever went wrong, the init cache may be the cause, so it is not used again.
		s.log.Info("discarding a volume's init cache", "workspace", plan.ID, "error", err)
		if err != nil && !errors.Is(err, errPodEnded) {
			return nil, errors.Join(err, s.clearInitCache(ctx, claim))
		} else if err := s.stop(ctx, plan.ID); err != nil {
			return nil, err
		}
	}
	// This pod rewrites the init cache, and may then fail, so no record may outlast its start.
	if err := s.clearInitCache(ctx, claim); err != nil {
		return nil, err
	}
	plan.InitCache, plan.FromInitCache = rand.String(10), false
	pod, err := s.pods.runSandbox(ctx, plan, reporter)
	if err != nil {
		return nil, err
	}
	if prepare := podstatus.Container(pod, manifest.PrepareContainer); prepare.State.Terminated != nil && prepare.State.Terminated.Message == podproto.InitCacheSaved {
		// One attempt: a Role without patch would otherwise hold up every wake.
		ctx, cancel := context.WithTimeout(ctx, kubeapi.RequestTimeout)
		defer cancel()
		if _, err := s.api.Claims.Patch(ctx, claim.Name, types.MergePatchType, initCachePatch(claim, &initCache{plan.InitCache, hash, prepare.ImageID}).JSON(), metav1.PatchOptions{}); err != nil {
			s.log.Warn("the next wake needs init containers again", "workspace", plan.ID, "error", kubeapi.Explain(err, "annotate the "+claimKind+" "+claim.Name))
		}
	}
	return pod, nil
}

// clearInitCache makes no request for a volume that has none.
func (s *sandboxes) clearInitCache(ctx context.Context, claim *corev1.PersistentVolumeClaim) error {
	if claim.Annotations[initCacheAnnotation] == "" {
		return nil
	}
	_, err := kubeapi.Patch(ctx, s.api.Claims, claimKind, claim.Name, initCachePatch(claim, nil))
	return err
}

func initCachePatch(claim *corev1.PersistentVolumeClaim, cache *initCache) kubeapi.MetadataPatch {
	var value *string
	if cache != nil {
		record, _ := json.Marshal(cache)
		value = new(string(record))
	}
	return kubeapi.MetadataPatch{UID: claim.UID, Annotations: map[string]*string{initCacheAnnotation: value}}
}
