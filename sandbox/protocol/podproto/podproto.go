// Package podproto is what the Kubernetes driver and the programs in its pods agree on:
// subcommands, paths, the handover of the key, and the framing of an exec stream.
//
// A gateway adopts pods that an older release made, and may start pods from an
// older supervisor image, so the values here never change.
package podproto

const (
	// LinkPort is where a supervisor accepts links, and where the probe target listens.
	LinkPort = 13022
	// ImagePath is where the gateway's image has the supervisor.
	ImagePath = "/usr/local/bin/postern-supervisor"
)

// Where Install finds the volume, and where an older supervisor's Prepare looks. See PrivateDir.
const (
	VolumeDir = "/.postern/volume"
	EtcDir    = "/.postern/etc"
)

// The folders of a workspace's volume. A sandbox has some of them mounted, and never the whole volume.
const (
	CheckoutFolder  = "workspace"
	HomeFolder      = "home"
	AgentHomeFolder = "agent-home"
	// HomesFolder is all of /home to a pod from the warm pool, which started before its user was known.
	HomesFolder = "homes"
	// InitCacheFolder holds at most one init cache: a folder with InitCacheBinFolder and the account's files.
	InitCacheFolder    = "kits"
	InitCacheBinFolder = "bin"
)

// The names within EtcDir.
const (
	PasswdFile  = "passwd"
	GroupFile   = "group"
	ProfileFile = "profile"
	TempFolder  = "tmp"
)

// The subcommands of `postern-supervisor pod`, with their arguments.
const (
	Copy         = "copy"    // copy the supervisor to protocol.SupervisorPath
	Install      = "lay-out" // [USER]: Copy, and make the volume's folders
	Prepare      = "prepare" // USER CACHE [Untrusted], the first two may be empty: write the account's files, and save the init cache
	Await        = "await"   // TIMEOUT: wait for the handover, then be the sandbox's supervisor
	AwaitInPool  = "spare"   // Await for the warm pool: without a timeout, and for any user
	Bridge       = "bridge"  // join standard input and output to LinkPort
	ProbeTarget  = "witness" // TIMEOUT: accept connections until no ping has come for that long; 0 for no limit
	ProbeReach   = "reach"   // ADDRESS: succeed once the probe target there accepts a connection
	ProbeBlocked = "blocked" // ADDRESS: succeed once it accepts none
)

// InitCacheSaved is the termination message of a Prepare that has saved the init cache.
const InitCacheSaved = "kit saved"

// ExitNotConfined is the exit status of ProbeBlocked in a pod whose NetworkPolicy never took effect.
const ExitNotConfined = 3
