//go:build linux

package jail

import "github.com/postern-ssh/postern/sandbox/protocol/jailproto"

// These forward to jailproto until their callers import it.
const (
	CheckoutDir = jailproto.CheckoutDir
	HomeDir     = jailproto.HomeDir
	LockFD      = jailproto.LockFD
)
