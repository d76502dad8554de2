package sandbox

import "context"

// Capabilities are the optional parts of a Driver. A zero field is one that it lacks.
type Capabilities struct {
	VolumeSnapshots VolumeSnapshots
	WarmPool        WarmPool
	Layers          Layers
	// Ready reports whether the service that the driver depends on, such as a cluster, can be reached.
	Ready func() error
	// OnGatewayHost is set if sandboxes run on the gateway's own machine, with their volumes in its
	// data folder. Replicas then share that folder, and Ctrl-C puts the sandboxes to sleep.
	OnGatewayHost bool
}

// WarmPool keeps sandboxes started ahead of need.
type WarmPool interface {
	// KeepPool fills the pool in the background, until the driver is closed. image returns the default image.
	KeepPool(image func() (string, error))
}

// VolumeSnapshots is storage that can copy a volume itself.
type VolumeSnapshots interface {
	// SnapshotsVolumes reports whether the operator has set that up.
	SnapshotsVolumes() bool
	// SnapshotVolume returns once the snapshot can be restored from, with its size.
	SnapshotVolume(ctx context.Context, id, snapshot string, progress func(line string)) (bytes int64, err error)
	// RestoreVolume is Create, for a volume that starts as the snapshot.
	RestoreVolume(ctx context.Context, id, snapshot string) (made bool, err error)
	// DeleteSnapshot succeeds for one that is gone too.
	DeleteSnapshot(ctx context.Context, snapshot string) error
}

// Layers keep what each side of a workspace has changed in its root file system. Their methods take the workspace's id.
type Layers interface {
	// Base identifies what the person side's layer lies over since its Start, such as an image's digest.
	// It is empty if that sandbox does not use a layer. Every wake calls it, so it must not wait for anything.
	Base(id string) string
	// Changed reports whether either side's layer may hold something of a user's. The workspace may be asleep.
	Changed(ctx context.Context, id string) bool
	// Reset empties both layers, if there are any. Neither side runs, and it overlaps no Create, Start, Stop or Delete.
	Reset(ctx context.Context, id string) error
}
