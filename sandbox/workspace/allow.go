package workspace

import (
	"context"
	"net"
	"regexp"
	"slices"
	"strings"

	"github.com/distribution/reference"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// registryOf is for a name that CheckImage accepts.
func registryOf(image string) string {
	if named, err := reference.ParseNormalizedNamed(image); err == nil {
		return reference.Domain(named)
	}
	return ""
}

// matchImage lets * stand for any text. The image matches as it is written, or in full.
func matchImage(pattern, image string) bool {
	named, err := reference.ParseNormalizedNamed(image)
	expression := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
	return err == nil && slices.ContainsFunc([]string{image, named.String(), named.Name()}, expression.MatchString)
}

// allowImage judges an image that a repo names. A registry at a private address needs the operator's say, as any such host does.
func (m *Manager) allowImage(ctx context.Context, image string) error {
	if err := sandbox.CheckImage(image); err != nil {
		return err
	}
	registry := registryOf(image)
	matching := slices.DeleteFunc(slices.Clone(m.AllowedImages), func(pattern string) bool { return !matchImage(pattern, image) })
	if len(m.AllowedImages) > 0 && len(matching) == 0 {
		return fault.New(fault.Denied, "%s is not among the images that this gateway allows; an admin can add it with --allow-image", image)
	}
	own, _ := m.Image()
	if registry == registryOf(own) || slices.ContainsFunc(matching, func(pattern string) bool { return strings.HasPrefix(pattern, registry+"/") }) {
		m.Gate.VouchRegistry(registry)
		return nil
	}
	to, err := gate.ParseAddress(registry)
	if err != nil {
		to, err = gate.ParseAddress(net.JoinHostPort(strings.Trim(registry, "[]"), "443"))
	}
	if err == nil {
		_, err = m.Gate.Lookup(ctx, to, policy.Reach{Public: true})
	}
	if fault.KindOf(err) == fault.Denied {
		return fault.New(fault.Denied, "the registry %s is at a private address; an admin can allow it with --allow-image '%[1]s/*'", registry)
	}
	return nil // one that does not resolve here may do so for the nodes
}
