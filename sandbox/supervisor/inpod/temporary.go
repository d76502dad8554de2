package inpod

import "github.com/postern-ssh/postern/sandbox/protocol/podproto"

// These forward to podproto until their callers import it.
const (
	LinkPort  = podproto.LinkPort
	ImagePath = podproto.ImagePath
	Witness   = podproto.ProbeTarget
)
