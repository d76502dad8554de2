// Package jailproto is what the local driver passes to the jail, the first process in a sandbox's new namespaces.
package jailproto

// Command is the supervisor's subcommand that sets up the jail.
const Command = "jail"

// UID is the sandbox user's uid and gid, as seen from inside.
const UID = 1000

// The file descriptors that the jail is started with.
const (
	LockFD     = 3 + iota // locked for as long as the sandbox lives; the lock gives its pid
	ConfigFD              // a pipe with Config
	StatusFD              // a pipe that gets an error's text, or closes when the supervisor starts
	BootFD                // a pipe with protocol.Boot, left for the supervisor
	ListenerFD            // the socket for links, left for the supervisor
	ImageFD               // a socket that passes the image's folder, if Config has an Image
)

// What the jail's working directory holds.
const (
	CheckoutDir = "workspace"
	HomeDir     = "home"
	RootDir     = "root" // an empty mount point
	Binary      = "postern-supervisor"
)

// BadImagePrefix marks an error on StatusFD that the image caused. The text after it may be shown to the user.
const BadImagePrefix = "the image is unfit: "

// Config describes the sandbox. Its field names are its JSON keys.
type Config struct {
	User, Hostname string
	Checkout       string // relative to the working directory
	// Visible paths of the host are mounted read-only; Hidden ones within them are covered.
	Visible, Hidden []string
	Path            string // the value of PATH
	GitConfig       string // the text of /etc/gitconfig, if not empty
	TempBytes       int64  // the size of /tmp; /dev/shm has half of it
	MaxProcesses    uint64
	Shell           string
	Certificates    string // in PEM, for the system's trust stores
	// Nesting lets processes make namespaces and mounts, as a machine's always can.
	Nesting bool
	Machine *Machine // nil for the jail
	Image   *Image   // nil for the host's tools
}

// Image is what a sandbox takes from its image besides the files.
type Image struct {
	Env []string // without PATH
}
