package protocol

// The tasks that turn a checkout into an environment.
const (
	DevcontainerTask = "devcontainer" // prints DevcontainerFile
	PrepareTask      = "prepare"      // reads Prepare, reports on stderr, and prints Prepared
)

// DevcontainerFile is the checkout's devcontainer.json, unparsed. Path is empty if there is none.
type DevcontainerFile struct {
	Path    string `json:"path"`
	Content []byte `json:"content"`
	Problem string `json:"problem"`
	// Misnamed is set if there is none, and names a file that was probably meant to be it.
	Misnamed string `json:"misnamed,omitempty"`
	// IDE is .ambient/ide.json, which is read at the same time, if the checkout has one.
	IDE *DevcontainerFile `json:"ide,omitempty"`
}

// Prepare lists steps, of which any may be empty. One that fails leaves a notice and the sandbox usable.
type Prepare struct {
	GitName  string `json:"git_name"`
	GitEmail string `json:"git_email"`
	// FormerNames and FormerEmails are earlier values of those two. Where git has one of them, it is replaced or removed.
	FormerNames  []string `json:"former_names"`
	FormerEmails []string `json:"former_emails"`
	Dotfiles     string   `json:"dotfiles"` // a URL to clone
	// LargeFiles fetches the Git LFS files of a new clone.
	LargeFiles bool `json:"large_files"`
	// VSCodeSettings become VS Code's machine settings, unless the user has their own.
	VSCodeSettings []byte `json:"vscode_settings"`
	// Hooks run in order, until one fails.
	Hooks []Hook `json:"hooks"`
}

// Empty reports whether there is nothing to do.
func (p Prepare) Empty() bool {
	return p.GitName+p.GitEmail+p.Dotfiles == "" && !p.LargeFiles && len(p.FormerNames)+len(p.FormerEmails)+len(p.VSCodeSettings)+len(p.Hooks) == 0
}

// Prepared is the outcome of Prepare, as far as the gateway acts on it.
type Prepared struct {
	IdentityFailed bool `json:"identity_failed"`
}

// Hook is a lifecycle command of devcontainer.json.
type Hook struct {
	Name     string    `json:"name"`
	Commands []Command `json:"commands"`
	// Lasting marks a hook that may start a server and never return, so it is waited for only briefly.
	Lasting bool `json:"lasting"`
	// Once skips it in a sandbox where it has run, as in one that a wake has adopted.
	Once bool `json:"once"`
	// Workspace is its name as a command takes it, for advice. It may be empty.
	Workspace string `json:"workspace,omitempty"`
}
