package podproto

import (
	"crypto/rand"
	"path"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// PrivateDir is the folder from which a container of the workspace's image runs the supervisor.
//
// A runtime follows an image's links when it mounts, and adds the image's VOLUMEs, so an image can put its own files
// at any path that its author knows. This folder is at the top, and its name is new for each pod. No link leads to it, and a
// mount over / only hides it, so either the real supervisor starts or nothing does. That supervisor then checks the other mounts.
type PrivateDir string

// NewPrivateDir returns a name that cannot be guessed.
func NewPrivateDir() PrivateDir { return PrivateDir("/.postern-" + strings.ToLower(rand.Text())) }

// Known reports whether d is the fixed folder that older gateways use. Their pods lack the mounts that are checked.
func (d PrivateDir) Known() bool { return string(d) == path.Dir(protocol.SupervisorPath) }

// Supervisor is the program's path.
func (d PrivateDir) Supervisor() string {
	return path.Join(string(d), path.Base(protocol.SupervisorPath))
}

// Volume is where Prepare finds the workspace's whole volume.
func (d PrivateDir) Volume() string { return d.beside(VolumeDir) }

// Etc is where Prepare writes the account's files.
func (d PrivateDir) Etc() string { return d.beside(EtcDir) }

func (d PrivateDir) beside(known string) string {
	if d.Known() {
		return known
	}
	return string(d) + "-" + path.Base(known)
}

const (
	// RootDir holds protocol.SupervisorPath. It is a mount point, so that no process can rename it.
	RootDir = "/.postern"
	// MountsVariable lists, with colons between them, the other mounts that the image must not cover.
	MountsVariable = "POSTERN_MOUNTS"
	// Untrusted is a last argument of Prepare in a repo's image. A supervisor that checks no mounts refuses it.
	Untrusted = "untrusted"
	// ExitBadImage is the exit status of a supervisor that refuses its image. Its termination message says why.
	ExitBadImage = 4
)
