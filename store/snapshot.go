package store

import "time"

// Snapshot is a workspace's files at one time. It outlives the workspace.
type Snapshot struct {
	ID          string `json:"id"` // random; names its files, or its VolumeSnapshot
	Owner       string `json:"owner"`
	Name        string `json:"name"`
	Description string `json:"description"`
	// Source is the workspace's record as it was, and Environment its environment.
	Source      Workspace   `json:"source"`
	Environment Environment `json:"environment"`
	// Parts is empty for one that the cluster's storage holds.
	Parts []Part `json:"parts"`
	// LayerChanged is set if the workspace had changes outside its checkout and homes, other than empty folders.
	LayerChanged bool `json:"layer_changed,omitempty"`
	// Size is what it counts toward its owner's quota.
	Size       int64    `json:"size"`
	SharedWith []string `json:"shared_with"`
	// Whole is false while it is being made or deleted. One that is found so at start is removed.
	Whole   bool      `json:"whole"`
	Volume  bool      `json:"volume"`
	Created time.Time `json:"created"`
}

// Part is one archive of a snapshot.
type Part struct {
	Name   string `json:"name"`
	SHA256 string `json:"sha256"` // of the file, by the gateway
	// Files and Bytes are what the sandbox said that it holds. A restore takes no more.
	Files int64 `json:"files"`
	Bytes int64 `json:"bytes"`
}

// Key is "owner/name".
func (s Snapshot) Key() string { return s.Owner + "/" + s.Name }
func (s Snapshot) key() string { return s.Key() }

// Snapshots are keyed by Snapshot.Key.
func (tx Tx) Snapshots() Table[Snapshot] { return Table[Snapshot]{tx.tx, "snapshots"} }
