package jailproto

// MachineCommand is the supervisor's subcommand that starts a machine: a sandbox with root, and a root file system that stays.
// It gets the jail's descriptors. Unlike the jail it is started as root, and stays as the supervisor's parent.
const MachineCommand = "machine"

// KilledStatus is what MachineCommand exits with when a signal has ended the supervisor.
const KilledStatus = 137

// What a machine's working directory holds besides the jail's.
const (
	// LayerDir has all that the machine's users have changed in the root file system, as an overlay's upper and work folders.
	LayerDir = "layer"
	// UpperDir and WorkDir are in LayerDir.
	UpperDir = "upper"
	WorkDir  = "work"
)

// Machine is what a machine needs besides the jail's Config. Its paths are the host's.
type Machine struct {
	IDs IDs
	// Agent is set for the agent side.
	Agent bool
	// Init is a copy of the supervisor that only the host's root may read. See package machine for why.
	Init string
	// Image is an unpacked image, whose files are owned within ImageIDs. If it is empty, the machine has the host's tools.
	Image string
	// Skeletons is the folder that keeps the root folders made for the host's tools. A new Generation gets a new one.
	Skeletons, Generation string
	// Mounts are those of the Visible paths that stay read-only.
	Mounts []string
	// Pod is set where the host is a pod's container, with a user namespace of its own. That container's root folder is then the image.
	Pod *Pod
}

// Pod is what a machine takes from its pod.
type Pod struct {
	// Mounts has the source for each path in the machine. They stay writable if they are.
	Mounts map[string]string
}

// RangeSize is how many ids of the host a workspace has.
const RangeSize = 1 << 17

// ImageIDs is the first of the host's ids that own unpacked images. No process ever has one of that range.
const ImageIDs = 0x8000_0000

// IDs says who a machine's users and groups are to the host.
type IDs struct {
	// First is root's. Every other id follows from it, except UID.
	First int
	// User is UID's, which a workspace has in every kind of sandbox, so that its files need no change of owner.
	User int
	// Count is how many ids the machine has.
	Count int
}

// Host returns the host's id for one of the machine.
func (ids IDs) Host(id int) int {
	if id == UID {
		return ids.User
	}
	return ids.First + id
}
