//go:build !linux

package link

import "io"

// Brisk has a faster way only on Linux.
func Brisk(d Descriptor) io.ReadWriter { return d }
