package sandbox

import (
	"context"
	_ "crypto/sha256" // reference accepts a digest only if its hash is linked

	"github.com/distribution/reference"

	"github.com/postern-ssh/postern/internal/fault"
)

const maxImageName = 512

// Images is the part of a Driver that deals with what sandboxes are made from.
type Images interface {
	// Image is the one that the operator configured.
	Image() string
	// Pull fetches image wherever a sandbox may run, and counts those places.
	Pull(ctx context.Context, image string, progress func(line string)) (nodes int, err error)
}

// CheckImage does not repeat what it refuses, which may hold a registry's password.
func CheckImage(image string) error {
	if _, err := reference.ParseNormalizedNamed(image); err != nil || len(image) > maxImageName {
		return fault.New(fault.Invalid, "that is not an image's name; write it in lower case, without a scheme or a password, as in registry.example.com/team/workspace:2")
	}
	return nil
}
