package protocol

// The tasks that turn a checkout into an environment.
const (
	DevcontainerTask = "devcontainer" // prints DevcontainerFile
	PrepareTask      = "prepare"      // reads Prepare, reports on stderr, and prints an empty object
)

// DevcontainerFile is the checkout's devcontainer.json, unparsed. Path is empty if there is none.
type DevcontainerFile struct {
	Path    string `json:"path"`
	Content []byte `json:"content"`
	Problem string `json:"problem"`
	// IDE is .ambient/ide.json, which is read at the same time, if the checkout has one.
	IDE *DevcontainerFile `json:"ide,omitempty"`
}

// Prepare lists steps, of which any may be empty. One that fails leaves a notice and the sandbox usable.
type Prepare struct {
	GitName  string `json:"git_name"`
	GitEmail string `json:"git_email"`
	Dotfiles string `json:"dotfiles"` // a URL to clone
	// VSCodeSettings become VS Code's machine settings, unless the user has their own.
	VSCodeSettings []byte `json:"vscode_settings"`
	// Hooks run in order, until one fails.
	Hooks []Hook `json:"hooks"`
}

// Hook is a lifecycle command of devcontainer.json.
type Hook struct {
	Name     string    `json:"name"`
	Commands []Command `json:"commands"`
	// Lasting marks a hook that may start a server and never return, so it is waited for only briefly.
	Lasting bool `json:"lasting"`
	// Once skips it in a sandbox where it has run, as in one that a wake has adopted.
	Once bool `json:"once"`
}
