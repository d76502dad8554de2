// Package local is the driver that runs sandboxes in Linux namespaces on the gateway's machine.
package local

import (
	"context"
	"crypto/x509"
	"log/slog"
	"net"
)

// Config sets up the driver.
type Config struct {
	// Dir holds a folder for each workspace.
	Dir string
	// Supervisor is the path of a static postern-supervisor.
	Supervisor string
	// Image is what sandboxes are made from, unless their Spec says otherwise. Empty means the host's tools.
	Image string
	// Dial and Roots carry all traffic for an image of that registry, whose name may come from a repo. Both may be nil.
	Dial  func(ctx context.Context, registry, address string) (net.Conn, error)
	Roots *x509.CertPool
	// Mounts are paths of the host to show read-only, besides its tools or the image.
	Mounts []string
	// Secret paths stay hidden even if they lie within what is shown.
	Secret []string
	// Mode is empty for the best that this machine offers.
	Mode   Mode
	Limits Limits
	Log    *slog.Logger
}

// Mode is a kind of sandbox.
type Mode string

// Each mode gives less than the one before, and opens less of the kernel.
const (
	// Machine has root, a root file system that keeps its changes, and containers.
	Machine Mode = "machine"
	// Rootless has one user, who may make namespaces, as a browser's or an agent's own sandbox does.
	Rootless Mode = "rootless"
	// Strict has one user, and no namespaces of its own.
	Strict Mode = "strict"
)

// Limits bound one sandbox.
type Limits struct {
	Processes   uint64 // threads count too
	MemoryBytes int64
	CPUs        float64
}
