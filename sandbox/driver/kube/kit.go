package kube

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

// kit describes what an earlier pod's init containers have left on a volume: the supervisor
// and the account's files. A pod that mounts those needs no init container. Nothing in a sandbox
// can change them, since it sees them read-only and has no way to the volume's top folder.
type kit struct {
	// Folder is new each time, so that a record which is out of date leads nowhere.
	Folder string `json:"folder"`
	Shape  string `json:"shape"`
	// ImageID is of the image whose /etc went into it. A tag can move.
	ImageID string `json:"image_id"`
}

// runWithKit starts from the volume's kit if that fits, and otherwise leaves one for the next time.
func (d *Driver) runWithKit(ctx context.Context, p plan, claim *corev1.PersistentVolumeClaim, tell *narrator) (*corev1.Pod, error) {
	shape, err := d.shape(p.Image, p.Boot.User)
	if err != nil {
		return nil, err
	}
	var have kit
	if json.Unmarshal([]byte(claim.Annotations[kitAnnotation]), &have) == nil && have.Shape == shape {
		p.kit, p.fromKit = have.Folder, true
		pod, err := d.runPod(ctx, p, tell)
		if err == nil && statusOf(pod, mainContainer).ImageID == have.ImageID {
			return pod, nil
		} else if ctx.Err() != nil || errors.Is(err, errOpen) {
			return nil, errors.Join(err, context.Cause(ctx))
		}
		// Whatever went wrong, the kit may be to blame, and must not be again.
		d.config.Log.Info("a volume's kit is given up", "workspace", p.ID, "error", err)
		if err != nil && !errors.Is(err, errEnded) {
			return nil, errors.Join(err, d.forgetKit(ctx, claim))
		} else if err := d.Stop(ctx, p.ID); err != nil {
			return nil, err
		}
	}
	// This pod's image gets to write the kits, and may then fail, so no record may outlast its start.
	if err := d.forgetKit(ctx, claim); err != nil {
		return nil, err
	}
	p.kit, p.fromKit = rand.String(10), false
	pod, err := d.runPod(ctx, p, tell)
	if err != nil {
		return nil, err
	}
	if prepare := statusOf(pod, prepareContainer); prepare.State.Terminated != nil && prepare.State.Terminated.Message == inpod.KitSaved {
		// One attempt: a Role without patch would otherwise hold up every wake.
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		defer cancel()
		if _, err := d.api.claims.Patch(ctx, claim.Name, types.MergePatchType, kitPatch(claim, &kit{p.kit, shape, prepare.ImageID}), metav1.PatchOptions{}); err != nil {
			d.config.Log.Warn("the next wake needs init containers again", "workspace", p.ID, "error", explain(err, "annotate the "+claimKind+" "+claim.Name))
		}
	}
	return pod, nil
}

// forgetKit makes no request for a volume that has none.
func (d *Driver) forgetKit(ctx context.Context, claim *corev1.PersistentVolumeClaim) error {
	if claim.Annotations[kitAnnotation] == "" {
		return nil
	}
	_, err := patch(ctx, d.api.claims, claimKind, claim.Name, kitPatch(claim, nil))
	return err
}

func kitPatch(claim *corev1.PersistentVolumeClaim, k *kit) []byte {
	var value *string
	if k != nil {
		record, _ := json.Marshal(k)
		value = new(string(record))
	}
	return edit{UID: claim.UID, Annotations: map[string]*string{kitAnnotation: value}}.patch()
}

// useKit puts the kit in the place of the init containers and their volumes.
func useKit(pod *corev1.Pod, folder string) {
	spec, main := &pod.Spec, named(pod.Spec.Containers, mainContainer)
	spec.InitContainers = slices.DeleteFunc(spec.InitContainers, func(c corev1.Container) bool { return c.Name == installContainer || c.Name == prepareContainer })
	spec.Volumes = slices.DeleteFunc(spec.Volumes, func(v corev1.Volume) bool { return v.Name == binVolume || v.Name == etcVolume })
	main.VolumeMounts = slices.DeleteFunc(main.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == etcVolume && m.SubPath == inpod.TempFolder })
	for i := range main.VolumeMounts {
		mount := &main.VolumeMounts[i]
		if mount.Name == binVolume {
			mount.SubPath = inpod.KitBinFolder
		} else if mount.Name != etcVolume {
			continue
		}
		mount.Name, mount.SubPath, mount.ReadOnly = dataVolume, path.Join(inpod.KitsFolder, folder, mount.SubPath), true
	}
}

// shape changes with all that makes a pod for user in image differ from an earlier one.
func (d *Driver) shape(image, user string, more ...string) (string, error) {
	p := examplePlan()
	p.Image, p.Boot.User = image, user
	pod, err := d.sandboxPod(p)
	if err != nil {
		return "", err
	}
	hash := sha256.New()
	err = json.NewEncoder(hash).Encode(struct {
		Pod     *corev1.Pod
		Release string
		More    []string
	}{pod, release(), more})
	return hex.EncodeToString(hash.Sum(nil)[:12]), err
}
