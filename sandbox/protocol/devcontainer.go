package protocol

import "encoding/json"

// MaxDevcontainerSize is the size of the largest devcontainer.json that is read.
const MaxDevcontainerSize = 256 << 10

// Devcontainer is what Postern takes from a devcontainer.json. Its JSON is also a stored format.
type Devcontainer struct {
	// Image is as the file names it, and not yet known to be a valid name.
	Image        string            `json:"image,omitempty"`
	ContainerEnv map[string]string `json:"container_env,omitempty"`
	// RemoteEnv still holds ${containerEnv:…}, for Environment. A nil value unsets.
	RemoteEnv map[string]*string `json:"remote_env,omitempty"`

	// The hooks, in the order in which they run. The commands of one run in parallel.
	OnCreate      []Command `json:"on_create,omitempty"`
	UpdateContent []Command `json:"update_content,omitempty"`
	PostCreate    []Command `json:"post_create,omitempty"`
	PostStart     []Command `json:"post_start,omitempty"`
	PostAttach    []Command `json:"post_attach,omitempty"`

	Ports  []Port `json:"ports,omitempty"`
	VSCode VSCode `json:"vscode,omitzero"`
	// Notices name what was not applied, a sentence each, and are safe for a terminal.
	Notices []string `json:"notices,omitempty"`
}

// Command is one program of a hook.
type Command struct {
	Name string   `json:"name,omitempty"` // its key in the object form; safe for a terminal
	Args []string `json:"args"`           // never empty
}

// Port is one of forwardPorts.
type Port struct {
	Port  uint16 `json:"port"`
	Label string `json:"label,omitempty"` // safe for a terminal
}

// VSCode is customizations.vscode.
type VSCode struct {
	Extensions []string        `json:"extensions,omitempty"` // publisher.name, perhaps with @version
	Settings   json.RawMessage `json:"settings,omitempty"`   // an object in standard JSON
}
