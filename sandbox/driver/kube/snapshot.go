package kube

import (
	"context"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/dynamic"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox"
)

const (
	snapshotKind  = "VolumeSnapshot"
	snapshotLabel = "postern/snapshot"
)

var snapshotResource = schema.GroupVersionResource{Group: "snapshot.storage.k8s.io", Version: "v1", Resource: "volumesnapshots"}

var _ sandbox.VolumeSnapshots = (*Driver)(nil)

// SnapshotsVolumes implements sandbox.VolumeSnapshots.
func (d *Driver) SnapshotsVolumes() bool { return d.config.SnapshotClass != "" }

// snapshots are a custom resource, for which client-go has no typed client.
func (d *Driver) snapshots() dynamic.ResourceInterface {
	return d.custom.Resource(snapshotResource).Namespace(d.config.Namespace)
}

func (d *Driver) snapshotName(snapshot string) string { return d.name("snapshot-" + snapshot) }

// ownSnapshot returns nil if there is none of ours.
func (d *Driver) ownSnapshot(ctx context.Context, snapshot string) (*unstructured.Unstructured, error) {
	object, err := call(ctx, "read a "+snapshotKind, func(ctx context.Context) (*unstructured.Unstructured, error) {
		return d.snapshots().Get(ctx, d.snapshotName(snapshot), metav1.GetOptions{})
	})
	if apierrors.IsNotFound(err) || err == nil && object.GetLabels()[gatewayLabel] != d.gateway {
		return nil, nil
	}
	return object, err
}

// SnapshotVolume implements sandbox.VolumeSnapshots.
func (d *Driver) SnapshotVolume(ctx context.Context, id, snapshot string, progress func(string)) (int64, error) {
	claim, err := d.findClaim(ctx, id)
	if err == nil {
		err = d.checkClaim(claim, id)
	}
	if err != nil {
		return 0, err
	}
	want := new(unstructured.Unstructured)
	want.SetGroupVersionKind(snapshotResource.GroupVersion().WithKind(snapshotKind))
	want.SetName(d.snapshotName(snapshot))
	want.SetLabels(d.meta("", workspaceLabel, id, snapshotLabel, snapshot).Labels)
	_ = unstructured.SetNestedField(want.Object, d.config.SnapshotClass, "spec", "volumeSnapshotClassName")
	_ = unstructured.SetNestedField(want.Object, claim.Name, "spec", "source", "persistentVolumeClaimName")
	_, err = call(ctx, "create a "+snapshotKind, func(ctx context.Context) (*unstructured.Unstructured, error) {
		return d.snapshots().Create(ctx, want, metav1.CreateOptions{})
	})
	if apierrors.IsNotFound(err) {
		return 0, fault.Wrap(err, fault.Unavailable, "the cluster has no VolumeSnapshots. Add --archive, and ask an admin to install a snapshot controller or drop --kube-snapshot-class")
	} else if err != nil && !apierrors.IsAlreadyExists(err) { // the name is random, so that is our own lost attempt
		return 0, err
	}
	progress("waiting for the cluster's storage")
	return d.awaitSnapshot(ctx, want.GetName(), progress)
}

// awaitSnapshot gives an error in the snapshot's status StuckTimeout to pass, since the controller tries again.
func (d *Driver) awaitSnapshot(ctx context.Context, name string, progress func(string)) (int64, error) {
	var problem string
	var stuck <-chan time.Time
	for retry := new(backoff); retry.pause(ctx); {
		// Without a version, a watch starts with the object as it is.
		watcher, err := d.snapshots().Watch(ctx, metav1.ListOptions{FieldSelector: "metadata.name=" + name})
		if apierrors.IsForbidden(err) {
			return 0, explain(err, "watch a "+snapshotKind)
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
				size := d.restoreSize(object)
				return size.Value(), nil
			}
			message, _, _ := unstructured.NestedString(object.Object, "status", "error", "message")
			if message = plain.Line(plain.Clip(message, maxQuote)); message == "" {
				problem, stuck = "", nil
			} else if message != problem {
				if progress(message); problem == "" {
					stuck = time.After(d.config.StuckTimeout)
				}
				problem = message
			}
		}
	}
	return 0, context.Cause(ctx)
}

// restoreSize is the least that a volume made from the snapshot may have.
func (d *Driver) restoreSize(snapshot *unstructured.Unstructured) resource.Quantity {
	text, _, _ := unstructured.NestedString(snapshot.Object, "status", "restoreSize")
	if size, err := resource.ParseQuantity(text); err == nil && !size.IsZero() {
		return size
	}
	return d.config.StorageSize
}

// RestoreVolume implements sandbox.VolumeSnapshots.
func (d *Driver) RestoreVolume(ctx context.Context, id, snapshot string) (made bool, err error) {
	source, err := d.ownSnapshot(ctx, snapshot)
	if err != nil {
		return false, err
	} else if source == nil {
		return false, fault.New(fault.NotFound, "the snapshot was deleted from the cluster; remove its record with `snapshot delete`")
	}
	if existing, err := d.findClaim(ctx, id); existing != nil || err != nil {
		return false, err
	}
	claim := d.newClaim(d.meta(d.name(id), workspaceLabel, id))
	claim.Spec.DataSource = &corev1.TypedLocalObjectReference{APIGroup: &snapshotResource.Group, Kind: snapshotKind, Name: source.GetName()}
	if size := d.restoreSize(source); size.Cmp(d.config.StorageSize) > 0 {
		claim.Spec.Resources.Requests[corev1.ResourceStorage] = size
	}
	if _, err = create(ctx, d.api.claims, claimKind, claim); apierrors.IsAlreadyExists(err) {
		return false, nil
	}
	return err == nil, err
}

// DeleteSnapshot implements sandbox.VolumeSnapshots.
func (d *Driver) DeleteSnapshot(ctx context.Context, snapshot string) error {
	object, err := d.ownSnapshot(ctx, snapshot)
	if object == nil {
		return err
	}
	_, err = call(ctx, "delete a "+snapshotKind, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, d.snapshots().Delete(ctx, object.GetName(), metav1.DeleteOptions{})
	})
	if apierrors.IsNotFound(err) {
		return nil
	}
	return err
}
