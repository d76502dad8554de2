package podproto

import "path"

// Machine is Await for a pod with a user namespace of its own. It starts a machine, whose first process is the supervisor.
// Its arguments are TIMEOUT (0 for none), SIDE (PersonSide or AgentSide), TEMP (the size of /tmp in bytes) and RESET.
// The side's layer is emptied once for each RESET that is not empty.
const Machine = "machine"

// The sides that Machine takes.
const (
	PersonSide = "person"
	AgentSide  = "agent"
)

// The folders of a workspace's volume that hold each side's changes to its root file system.
const (
	LayerFolder      = "layer"
	AgentLayerFolder = "agent-layer"
)

// Machine is the empty folder in which a machine is put together.
func (d PrivateDir) Machine() string { return string(d) + "-machine" }

// MachineMount is where the container has a mount that the machine gets at target. MountsVariable lists the targets.
func (d PrivateDir) MachineMount(target string) string {
	return path.Join(d.Machine(), "mounts", target)
}
