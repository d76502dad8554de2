package devcontainer

import "github.com/postern-ssh/postern/sandbox/protocol"

// Aliases of the types in protocol.
type (
	Config   = protocol.Devcontainer
	Command  = protocol.Command
	Port     = protocol.Port
	VSCode   = protocol.VSCode
	IDE      = protocol.IDE
	PortRule = protocol.PortRule
)

// IDEPath is protocol.IDEPath.
const IDEPath = protocol.IDEPath
