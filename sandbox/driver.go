// Package sandbox is the contract between the gateway and whatever runs sandboxes:
// Driver, Spec and Capabilities.
package sandbox

import (
	"context"
	"net"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// Driver provides volumes and sandboxes, by workspace id. An agent side is a
// sandbox of its own to a driver, with AgentID as its id. For one id, calls to
// Create, Start, Stop and Delete never overlap. An error that a user can act on
// is a *fault.Error that names its cause and the next step.
type Driver interface {
	Images
	// Capabilities returns the same value for as long as the driver lives.
	Capabilities() Capabilities
	// Create makes the workspace's volume unless it exists, and reports whether it made it.
	Create(ctx context.Context, id string) (made bool, err error)
	// Start returns once Dial can reach a supervisor. It adopts a sandbox that
	// already runs, and otherwise starts one on the existing volume; a missing
	// volume is a fault of kind NotFound. It calls progress with each step that
	// is worth a line to a waiting user, and never after it has returned.
	Start(ctx context.Context, spec Spec, progress func(line string)) error
	// Dial connects to the supervisor. ctx bounds only the connecting.
	Dial(ctx context.Context, id string) (net.Conn, error)
	// Wait returns when the sandbox is gone, or ctx ends. It returns nil if the
	// sandbox ended in order or was not running, and otherwise the cause.
	Wait(ctx context.Context, id string) error
	// Stop ends the sandbox, if there is one, and keeps the volume.
	Stop(ctx context.Context, id string) error
	// Delete ends the sandbox and removes the volume, if there are any.
	Delete(ctx context.Context, id string) error
	// Running lists the ids of the sandboxes.
	Running(ctx context.Context) ([]string, error)
	// Confinement returns nil if a new sandbox is known to have no way out but the
	// gate, or the operator has accepted the risk. Its message can follow "but".
	Confinement(ctx context.Context) error
}

// Spec describes the sandbox to start.
type Spec struct {
	ID       string
	Hostname string // a DNS label
	Boot     protocol.Boot
	// Confined passes on that Confinement returned nil. Start then fails rather than leave this sandbox a way out.
	Confined bool
	// Image is empty for the host's own tools. A trial needs no Create, and keeps no files.
	Image string
	Trial bool
	// RepoImage is set if a repo chose Image, and not the operator or an admin.
	RepoImage bool
	// Certificates, in PEM, may go into the image's trust stores before the supervisor starts. It adds them wherever they are missing.
	Certificates string
}

const agentSuffix = "-" + store.AgentSide

// AgentID names a workspace's agent side. It starts only while the person side runs, and is
// stopped before the volume is deleted.
func AgentID(workspace string) string { return workspace + agentSuffix }

// Volume returns the id of the workspace whose volume the sandbox uses, and whether it is its agent side.
// That shares the checkout, and has a home of its own.
func (s Spec) Volume() (id string, agent bool) { return strings.CutSuffix(s.ID, agentSuffix) }
