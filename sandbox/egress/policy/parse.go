package policy

import (
	"strings"

	"go.yaml.in/yaml/v3"
)

// Parse reads a new document. An unknown field or value, or a rule that would not hold, is an error that gives its line.
func Parse(text string) (Policy, error) { return newParser(false).policy(text) }

// Load reads a stored document, which an earlier release may have accepted with fewer checks than Parse makes.
func Load(text string) (Policy, error) { return newParser(true).policy(text) }

// ParseRule is Parse for the body of one entry of network_policies.
func ParseRule(name, text string) (Rule, error) { return newParser(false).singleRule(name, text) }

// LoadRule is Load for the body of one entry of network_policies.
func LoadRule(name, text string) (Rule, error) { return newParser(true).singleRule(name, text) }

type parser struct {
	reader
	// stored skips the checks that a stored document need not pass, or has passed.
	stored     bool
	localPorts map[uint16]bool
	patterns   matcher // counts the work of expanding all of them
	// foreignEndpoint is built once, for all endpoints.
	foreignEndpoint fields
}

func newParser(stored bool) *parser {
	r := &parser{stored: stored, localPorts: map[uint16]bool{}}
	r.foreignEndpoint = r.openShellEndpointFields()
	return r
}

func (r *parser) root(text string) (*yaml.Node, error) {
	document, err := readDocument(text)
	if err == nil && !r.stored {
		err = checkExpansion(document)
	}
	if err != nil {
		return nil, err
	}
	return document.Content[0], nil
}

func (r *parser) policy(text string) (p Policy, err error) {
	root, err := r.root(text)
	if err != nil {
		return Policy{}, err
	}
	version, isPreset := "", false
	var rootOn *yaml.Node
	r.object(root, "a policy", fields{
		"version": func(n *yaml.Node) { version = r.choice(n, "version", "1") },
		"mode":    func(n *yaml.Node) { p.Mode = Mode(r.choice(n, "mode", string(Enforce), string(Audit))) },
		"network_policies": func(n *yaml.Node) {
			if !isEmpty(n) {
				r.entries(n, "a name and a rule for each of network_policies", func(name string, _, n *yaml.Node) {
					p.Rules = append(p.Rules, r.rule(name, n))
				})
			}
		},
		"filesystem_policy": func(n *yaml.Node) { p.Filesystem = r.filesystem(n) },
		"root": func(n *yaml.Node) {
			if r.boolean(n, "root") {
				rootOn = n
			} else {
				p.NoRoot = true
			}
		},
	}, r.openShellBlocks(&p, &isPreset))
	if rootOn != nil && p.NoRoot {
		r.fail(rootOn, "root is true, but process names another user to run as; remove one of them")
	}
	if version == "" && !isPreset {
		r.fail(root, "the policy must start with `version: 1`")
	}
	if r.err != nil {
		return Policy{}, r.err
	}
	p.Warnings = r.warnings
	return p, nil
}

func (r *parser) singleRule(name, text string) (Rule, error) {
	root, err := r.root(text)
	if err != nil {
		return Rule{}, err
	}
	rule := r.rule(name, root)
	return rule, r.err
}

func (r *parser) rule(name string, n *yaml.Node) Rule {
	rule := Rule{Name: name}
	r.object(n, "a rule", fields{
		"name":      func(n *yaml.Node) { r.text(n, "a name") }, // OpenShell's label, which decides nothing
		"endpoints": func(n *yaml.Node) { rule.Endpoints = list(&r.reader, n, "endpoints", r.endpoint) },
		"binaries":  func(n *yaml.Node) { rule.Binaries = list(&r.reader, n, "binaries", r.binary) },
	})
	if rule.Endpoints == nil {
		r.fail(n, "the rule has no endpoints; add one with a host and a port")
	}
	return rule
}

func (r *parser) binary(n *yaml.Node) (b Binary) {
	r.object(n, "a binary such as {path: /usr/bin/curl}", fields{"path": func(n *yaml.Node) { b.Path = r.glob(n) }})
	if b.Path == "" {
		r.fail(n, "the binary has no path")
	} else if strings.HasSuffix(b.Path, "/") {
		r.warn(n, "%.80q is a folder, and matches no program; end it with /** for all programs in it", b.Path)
	}
	return b
}
