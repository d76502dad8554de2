package protocol

// The tasks of snapshots. The first two print TransferReports on stderr.
const (
	PackTask   = "pack"   // takes a line of JSON, a Transfer, and prints that part's archive
	UnpackTask = "unpack" // takes a Transfer, and then the archive
	SyncTask   = "sync"   // flushes the volume, and prints an empty object
	AdoptTask  = "adopt"  // reads Adopt, and prints CheckoutResult
)

// The parts of a workspace that are archived apart, so that one can be shared without the other.
const (
	CheckoutPart = "checkout"
	HomePart     = "home"
	// A machine's layer is these two. The private part has the homes of root and of other accounts, and containers.
	// Ask for them only after a TransferReport with Root: an older supervisor would take them for the checkout.
	SystemPart  = "system"
	PrivatePart = "private"
)

// IsLayerPart is false for the checkout and the home.
func IsLayerPart(part string) bool { return part == SystemPart || part == PrivatePart }

// Transfer names a part and, for unpacking, what it holds.
type Transfer struct {
	Part  string `json:"part"`
	Files int64  `json:"files"`
	Bytes int64  `json:"bytes"`
	// Flatten makes every file a plain one of the user's.
	Flatten bool `json:"flatten,omitempty"`
}

// TransferReport is a line on the task's stderr. The last one has Done or Problem.
type TransferReport struct {
	Files   int64  `json:"files"`
	Bytes   int64  `json:"bytes"`
	Done    bool   `json:"done"`
	Problem string `json:"problem"`
	// Root is set if the task had root's rights, as it has in a machine. Flattened counts the files that were restored as plain ones.
	Root      bool  `json:"root,omitempty"`
	Flattened int64 `json:"flattened,omitempty"`
}

// Adopt follows a restore.
type Adopt struct {
	// Branch, if set, is created at the checkout's HEAD.
	Branch string `json:"branch"`
	// Foreign means that the snapshot is another user's.
	Foreign bool `json:"foreign"`
}
