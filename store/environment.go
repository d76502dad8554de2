package store

import "encoding/json"

// Environment is what a repo's devcontainer.json asked for when it was last read.
// It is read at creation and at a rebuild only, so whoever can write to the checkout cannot change it unnoticed.
type Environment struct {
	Workspace string          `json:"workspace"`
	Config    json.RawMessage `json:"config,omitempty"` // a protocol.Devcontainer; empty if the repo has none
	IDE       json.RawMessage `json:"ide,omitempty"`    // a protocol.IDE, from .ambient/ide.json
	// Each of these is set even if its step was interrupted, so that one that hangs is not repeated at every login.
	Read     bool `json:"read"`
	Created  bool `json:"created"`  // the hooks that run once
	Personal bool `json:"personal"` // the owner's dotfiles and git identity

	// LargeFiles is set from a clone that uses Git LFS until the set-up that fetches its files.
	LargeFiles bool `json:"large_files,omitempty"`
	// Identity is the revision of the owner's settings that the last set-up applied.
	Identity uint64 `json:"identity,omitempty"`
	// Problem says why devcontainer.json was not applied when it was last read, and ImageProblem why the last start did not use its image.
	Problem      string `json:"problem,omitempty"`
	ImageProblem string `json:"image_problem,omitempty"`

	Layer Layer `json:"layer,omitzero"`
}

// Layer is what the last wake found of a workspace's changes to its root file system.
type Layer struct {
	// Base is what they lay over when they were last in use, as the driver names it. It is empty if they never were.
	Base string `json:"base,omitempty"`
	// Unused is set while the sandbox has no root.
	Unused bool `json:"unused,omitempty"`
	// Restored is set from a snapshot's restore until the sandbox has been started with them.
	Restored bool `json:"restored,omitempty"`
	// Notice is kept until a login has been told.
	Notice string `json:"notice,omitempty"`
}

func (e Environment) key() string { return e.Workspace }

// Environments are keyed by the workspace's id.
func (tx Tx) Environments() Table[Environment] { return Table[Environment]{tx.tx, "environments"} }
