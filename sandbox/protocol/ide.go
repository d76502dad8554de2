package protocol

// The tasks of the IDE. Each prints IDEStatus.
const (
	IDEStatusTask = "ide-status"
	IDEStartTask  = "ide-start" // reads IDESetup, and answers once the IDE is no longer starting
	IDEStopTask   = "ide-stop"
	// IDEInstallTask reads a bundle's name on one line, and then its files as tar.
	IDEInstallTask = "ide-install"
)

// The bounds of a bundle, unpacked.
const (
	MaxBundleBytes = 4 << 30
	MaxBundleFiles = 200_000
)

// IDESetup is what the IDE is started with.
type IDESetup struct {
	IDE
	// Bundle names the operator's bundle, if there is one. It changes when the files do.
	Bundle string `json:"bundle"`
	// PortURL is a port's address, with {{port}} for its number.
	PortURL string `json:"port_url"`
}

// IDEState is the state of the IDE.
type IDEState string

// The states.
const (
	IDEOff      IDEState = "off"
	IDEPending  IDEState = "pending" // it waits for its workspace, its bundle or a visitor
	IDEStarting IDEState = "starting"
	IDEReady    IDEState = "ready"
	IDEFailed   IDEState = "failed"
)

// IDEStatus answers each task. A start answers pending if it needs the bundle.
type IDEStatus struct {
	State  IDEState `json:"state"`
	Reason string   `json:"reason"`
	// Notices name what the repo asks for and did not get.
	Notices []string `json:"notices"`
}

// BundleEnd names the entry that the gateway puts last in a bundle, once it has read all the others.
const BundleEnd = ".postern-end"
