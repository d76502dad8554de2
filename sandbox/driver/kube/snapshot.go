package kube

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/watch"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

const snapshotKind = "VolumeSnapshot"

// snapshots implements sandbox.VolumeSnapshots.
type snapshots struct {
	*deps
	volumes *volumes
}

// SnapshotsVolumes implements sandbox.VolumeSnapshots.
func (s *snapshots) SnapshotsVolumes() bool { return s.config.SnapshotClass != "" }

func (s *snapshots) name(snapshot string) string { return s.names.For("snapshot-" + snapshot) }

// find returns nil if there is none of ours.
func (s *snapshots) find(ctx context.Context, snapshot string) (*unstructured.Unstructured, error) {
	object, err := kubeapi.Call(ctx, "read a "+snapshotKind, func(ctx context.Context) (*unstructured.Unstructured, error) {
		return s.api.Snapshots.Get(ctx, s.name(snapshot), metav1.GetOptions{})
	})
	if apierrors.IsNotFound(err) || err == nil && object.GetLabels()[manifest.GatewayLabel] != s.names.Gateway {
		return nil, nil
	}
	return object, err
}

// SnapshotVolume implements sandbox.VolumeSnapshots.
func (s *snapshots) SnapshotVolume(ctx context.Context, id, snapshot string, progress func(string)) (int64, error) {
	claim, err := s.volumes.find(ctx, id)
	if err == nil {
		err = s.volumes.check(claim, id)
	}
	if err != nil {
		return 0, err
	}
	want := new(unstructured.Unstructured)
	want.SetGroupVersionKind(kubeapi.SnapshotResource.GroupVersion().WithKind(snapshotKind))
	want.SetName(s.name(snapshot))
	want.SetLabels(s.names.Meta("", manifest.WorkspaceLabel, id, manifest.SnapshotLabel, snapshot).Labels)
	_ = unstructured.SetNestedField(want.Object, s.config.SnapshotClass, "spec", "volumeSnapshotClassName")
	_ = unstructured.SetNestedField(want.Object, claim.Name, "spec", "source", "persistentVolumeClaimName")
	_, err = kubeapi.Call(ctx, "create a "+snapshotKind, func(ctx context.Context) (*unstructured.Unstructured, error) {
		return s.api.Snapshots.Create(ctx, want, metav1.CreateOptions{})
	})
	if apierrors.IsNotFound(err) {
		return 0, fault.Wrap(err, fault.Unavailable, "the cluster has no VolumeSnapshots. Add --archive, and ask an admin to install a snapshot controller or to remove --kube-snapshot-class")
	} else if err != nil && !apierrors.IsAlreadyExists(err) { // the name is random, so that is our own lost attempt
		return 0, err
	}
	progress("waiting for the cluster's storage")
	return s.await(ctx, want.GetName(), progress)
}

// await gives an error in the snapshot's status StuckTimeout to clear, since the controller tries again.
func (s *snapshots) await(ctx context.Context, name string, progress func(string)) (int64, error) {
	var problem string
	var stuck <-chan time.Time
	for retry := new(kubeapi.Backoff); retry.Wait(ctx); {
		// Without a version, a watch starts with the object as it is.
		watcher, err := s.api.Snapshots.Watch(ctx, metav1.ListOptions{FieldSelector: "metadata.name=" + name})
		if apierrors.IsForbidden(err) {
			return 0, kubeapi.Explain(err, "watch a "+snapshotKind)
		}
		for open := err == nil; open; {
			var event watch.Event
			select {
			case <-stuck:
				watcher.Stop()
				return 0, fault.New(fault.Unavailable, "the cluster's storage made no snapshot: %s. Add --archive, or ask an admin to check --kube-snapshot-class", problem)
			case event, open = <-watcher.ResultChan():
			}
			object, isSnapshot := event.Object.(*unstructured.Unstructured)
			if !isSnapshot {
				continue
			}
			if ready, _, _ := unstructured.NestedBool(object.Object, "status", "readyToUse"); ready || event.Type == watch.Deleted {
				watcher.Stop()
				if event.Type == watch.Deleted {
					return 0, fault.New(fault.Unavailable, "someone deleted the snapshot from the cluster while it was made; try again")
				}
				size := s.restoreSize(object)
				return size.Value(), nil
			}
			message, _, _ := unstructured.NestedString(object.Object, "status", "error", "message")
			if message = plain.Line(plain.Clip(message, kubeapi.MaxQuote)); message == "" {
				problem, stuck = "", nil
			} else if message != problem {
				if progress(message); problem == "" {
					stuck = time.After(s.config.StuckTimeout)
				}
				problem = message
			}
		}
	}
	return 0, context.Cause(ctx)
}

// restoreSize is the least that a volume made from the snapshot may have.
func (s *snapshots) restoreSize(snapshot *unstructured.Unstructured) resource.Quantity {
	text, _, _ := unstructured.NestedString(snapshot.Object, "status", "restoreSize")
	if size, err := resource.ParseQuantity(text); err == nil && !size.IsZero() {
		return size
	}
	return s.config.StorageSize
}

// RestoreVolume implements sandbox.VolumeSnapshots.
func (s *snapshots) RestoreVolume(ctx context.Context, id, snapshot string) (made bool, err error) {
	source, err := s.find(ctx, snapshot)
	if err != nil {
		return false, err
	} else if source == nil {
		return false, fault.New(fault.NotFound, "the snapshot was deleted from the cluster; remove its record with `snapshot delete`")
	}
	if existing, err := s.volumes.find(ctx, id); existing != nil || err != nil {
		return false, err
	}
	claim := s.build.Claim(s.names.Meta(s.names.For(id), manifest.WorkspaceLabel, id))
	claim.Spec.DataSource = &corev1.TypedLocalObjectReference{APIGroup: &kubeapi.SnapshotResource.Group, Kind: snapshotKind, Name: source.GetName()}
	if size := s.restoreSize(source); size.Cmp(s.config.StorageSize) > 0 {
		claim.Spec.Resources.Requests[corev1.ResourceStorage] = size
	}
	if _, err = kubeapi.Create(ctx, s.api.Claims, claimKind, claim); apierrors.IsAlreadyExists(err) {
		return false, nil
	}
	return err == nil, err
}

// DeleteSnapshot implements sandbox.VolumeSnapshots.
func (s *snapshots) DeleteSnapshot(ctx context.Context, snapshot string) error {
	object, err := s.find(ctx, snapshot)
	if object == nil {
		return err
	}
	_, err = kubeapi.Call(ctx, "delete a "+snapshotKind, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, s.api.Snapshots.Delete(ctx, object.GetName(), metav1.DeleteOptions{})
	})
	if apierrors.IsNotFound(err) {
		return nil
	}
	return err
}
