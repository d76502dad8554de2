//go:build !linux

package local

import (
	"context"
	"errors"
	"io"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/sandbox"
)

var errNotLinux = errors.New("the local driver needs Linux; on this system, give --driver kubernetes, as docs/kubernetes.md describes")

// Driver exists only on Linux.
type Driver struct {
	sandbox.Driver
	io.Closer
}

// New fails: there are no namespaces here.
func New(context.Context, Config) (*Driver, error) {
	return nil, errNotLinux
}

// Check fails as New does.
func Check(_ context.Context, _ Config, _ string, report checkup.Report) {
	report.Fail("kernel", "%s", errNotLinux)
}
