//go:build !linux

package link

import "io"

// RawIO has a faster way only on Linux.
func RawIO(d Descriptor) io.ReadWriter { return d }
