package manifest

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	corev1 "k8s.io/api/core/v1"
)

// seLinuxLevel is the same for all pods on one volume. Without it a runtime picks a level for each
// pod and relabels the volume, which locks out the other side. Nodes without SELinux ignore it.
//
// It has two categories, as a runtime's own levels have. A level with more would dominate some of those.
func (b *Builder) seLinuxLevel(volume string) string {
	const categories = 1024
	sum := sha256.Sum256([]byte(b.Names.Gateway + "/" + volume))
	first := binary.BigEndian.Uint64(sum[:]) % categories
	second := (first + 1 + binary.BigEndian.Uint64(sum[8:])%(categories-1)) % categories
	return fmt.Sprintf("s0:c%d,c%d", min(first, second), max(first, second))
}

// inheritLevel is for a template that sets a container's own options, which replace all of the pod's.
func inheritLevel(spec *corev1.PodSpec) {
	if spec.SecurityContext == nil || spec.SecurityContext.SELinuxOptions == nil {
		return
	}
	for _, c := range slices.Concat(spec.InitContainers, spec.Containers) {
		if s := c.SecurityContext; s != nil && s.SELinuxOptions != nil && s.SELinuxOptions.Level == "" {
			s.SELinuxOptions.Level = spec.SecurityContext.SELinuxOptions.Level
		}
	}
}
