package command

import "github.com/postern-ssh/postern/bastion/control"

// These are in control.
type (
	Identity = control.IdentityFile
	Screen   = control.Screen
)

var (
	Destination = control.Destination
	Rsync       = control.Rsync
)
