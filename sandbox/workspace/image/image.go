// Package image decides which images sandboxes are made from, and pulls and tries a new one.
package image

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
	"github.com/postern-ssh/postern/store"
)

// Policy has the default image, and judges those that repos name.
type Policy struct {
	Store  *store.Store
	Driver sandbox.Images
	Gate   *gate.Gate
	// Allowed are patterns for the images that a repo may name; none means any public one.
	Allowed []string
}

// Default returns what new sandboxes are made from, or nothing for the host's own tools.
func (p *Policy) Default() (string, error) {
	return store.Read(p.Store, func(tx store.Tx) (string, error) { return tx.DefaultImage(p.Driver.Image()) })
}

// SetDefault changes what new sandboxes are made from. Running ones keep theirs.
func (p *Policy) SetDefault(tx store.Tx, name string) error {
	return tx.SetDefaultImage(p.Driver.Image(), name)
}

// UseDefault is Default for a sandbox that is about to start. An admin chose it, so its registry may be a private one.
func (p *Policy) UseDefault() (string, error) {
	name, err := p.Default()
	if err == nil {
		p.Gate.TrustRegistry(registryOf(name))
	}
	return name, err
}

// Allow checks an image that a repo names. A registry at a private address needs the operator's permission, as any such host does.
func (p *Policy) Allow(ctx context.Context, name string) error {
	if err := sandbox.CheckImage(name); err != nil {
		return err
	}
	registry := registryOf(name)
	matching := slices.DeleteFunc(slices.Clone(p.Allowed), func(pattern string) bool { return !matches(pattern, name) })
	if len(p.Allowed) > 0 && len(matching) == 0 {
		return fault.New(fault.Denied, "%s is not among the images that this gateway allows; an admin can add it with --allow-image", name)
	}
	own, _ := p.Default()
	if registry == registryOf(own) || slices.ContainsFunc(matching, func(pattern string) bool { return strings.HasPrefix(pattern, registry+"/") }) {
		p.Gate.TrustRegistry(registry)
		return nil
	}
	to, err := gate.ParseAddress(registry)
	if err != nil {
		to, err = gate.ParseAddress(net.JoinHostPort(strings.Trim(registry, "[]"), "443"))
	}
	if err == nil {
		_, err = p.Gate.Lookup(ctx, to, policy.Reach{Public: true})
	}
	if fault.KindOf(err) == fault.Denied {
		return fault.New(fault.Denied, "the registry %s is at a private address; an admin can allow it with --allow-image '%[1]s/*'", registry)
	}
	return nil // one that does not resolve here may do so for the nodes
}

// registryOf is for a name that sandbox.CheckImage accepts.
func registryOf(name string) string {
	if named, err := reference.ParseNormalizedNamed(name); err == nil {
		return reference.Domain(named)
	}
	return ""
}

// matches lets * stand for any text. The name matches as it is written, or in full.
func matches(pattern, name string) bool {
	named, err := reference.ParseNormalizedNamed(name)
	expression := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
	return err == nil && slices.ContainsFunc([]string{name, named.String(), named.Name()}, expression.MatchString)
}
