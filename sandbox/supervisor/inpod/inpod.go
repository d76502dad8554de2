// Package inpod is the part of the Kubernetes driver that runs inside pods, as
// subcommands of the supervisor. It links no Kubernetes client.
package inpod

// A gateway adopts pods that an older release made, so the port, the frames and
// the Bridge subcommand never change.
const (
	// LinkPort is where a supervisor takes links, and where the witness listens.
	LinkPort = 13022
	// ImagePath is where the gateway's image has the supervisor.
	ImagePath = "/usr/local/bin/postern-supervisor"
)

// Where the init containers find their volumes.
const (
	VolumeDir = "/.postern/volume"
	EtcDir    = "/.postern/etc"
)

// The names within a workspace's volume. A sandbox has some of them mounted, and never the whole.
const (
	CheckoutFolder  = "workspace"
	HomeFolder      = "home"
	AgentHomeFolder = "agent-home"
	// HomesFolder is all of /home to a pod from the warm pool, which started before its user was known.
	HomesFolder = "homes"
	// KitsFolder holds at most one kit: a folder with KitBinFolder and the account's files.
	KitsFolder   = "kits"
	KitBinFolder = "bin"
)

// The names within EtcDir.
const (
	PasswdFile  = "passwd"
	GroupFile   = "group"
	ProfileFile = "profile"
	TempFolder  = "tmp"
)

// The subcommands of `postern-supervisor pod`.
const (
	Copy    = "copy"    // copy the supervisor to link.SupervisorPath
	Install = "lay-out" // [USER]: Copy, and LayOut the volume
	Prepare = "prepare" // USER KIT, each may be empty: write the account's files, and SaveKit
	Await   = "await"   // PATIENCE: wait so long for the hand-over, then be the sandbox's supervisor
	Spare   = "spare"   // Await for the warm pool: without end, and for any user
	Bridge  = "bridge"  // join standard input and output to LinkPort
	Witness = "witness" // PATIENCE: BeWitness
	Reach   = "reach"   // WITNESS: succeed once it takes a connection
	Blocked = "blocked" // WITNESS: succeed once it takes none
)

// StatusOpen is the exit status of a pod whose NetworkPolicy never took hold.
const StatusOpen = 3
