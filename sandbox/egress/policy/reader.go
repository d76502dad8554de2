package policy

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
)

const (
	// maxNodes bounds the work of reading a document, whatever its aliases.
	maxNodes = 200_000
	// maxWarnings bounds what is said about one document.
	maxWarnings = 20
)

// reader walks YAML nodes, so that every error has a line number. It keeps the
// first one, and returns zero values from then on.
type reader struct {
	err      error
	warnings []string
	visited  int
	key      *yaml.Node // of the field that is being read
}

// warn notes something that is accepted, but does not do what it seems to.
func (r *reader) warn(n *yaml.Node, format string, args ...any) {
	if r.err != nil || len(r.warnings) > maxWarnings {
		return
	}
	message := fmt.Sprintf(format, args...)
	switch {
	case slices.ContainsFunc(r.warnings, func(said string) bool { return strings.HasSuffix(said, ": "+message) }):
	case len(r.warnings) == maxWarnings:
		r.warnings = append(r.warnings, "there are more warnings; correct these to see them")
	default:
		r.warnings = append(r.warnings, fmt.Sprintf("line %d: %s", n.Line, message))
	}
}

func (r *reader) fail(n *yaml.Node, format string, args ...any) {
	if r.err != nil {
		return
	}
	message := fmt.Sprintf(format, args...)
	if cause := textfile.Diagnose(n.Value); cause != "" {
		message = fmt.Sprintf("%.80q: %s", n.Value, cause)
	}
	r.err = fault.New(fault.Invalid, "line %d: %s", n.Line, message)
}

// expect returns n, past any alias, or nil if it is not of that kind.
func (r *reader) expect(n *yaml.Node, kind yaml.Kind, what string) *yaml.Node {
	at := n
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if r.visited++; r.visited > maxNodes {
		r.fail(at, "the policy is too large once its aliases are expanded")
	} else if n.Kind != kind || n.Tag == "!!null" {
		r.fail(at, "expected %s", what)
	}
	if r.err != nil {
		return nil
	}
	return n
}

func (r *reader) entries(n *yaml.Node, what string, visit func(key string, keyNode, value *yaml.Node)) {
	if n = r.expect(n, yaml.MappingNode, what); n == nil {
		return
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		key := r.text(pair[0], "a name")
		if seen[key] {
			r.fail(pair[0], "%.40q appears twice; keep one", key)
		}
		seen[key] = true
		visit(key, pair[0], pair[1])
	}
}

// fields maps each field that may appear to what reads it.
type fields map[string]func(*yaml.Node)

// object reads a mapping. A message about an unknown field lists those that are known, but not the foreign ones.
func (r *reader) object(n *yaml.Node, what string, known fields, foreign ...fields) {
	r.entries(n, what, func(key string, keyNode, value *yaml.Node) {
		read := known[key]
		if read == nil && foreign != nil {
			read = foreign[0][key]
		}
		if read != nil {
			outer := r.key
			r.key = keyNode
			read(value)
			r.key = outer
			return
		}
		var names []string
		for name := range known {
			names = append(names, name)
		}
		slices.Sort(names)
		r.fail(keyNode, "unknown field %.40q; %s has: %s", key, what, strings.Join(names, ", "))
	})
}

// list refuses an empty list, which could mean either nothing or everything.
func list[T any](r *reader, n *yaml.Node, name string, item func(*yaml.Node) T) (items []T) {
	sequence := r.expect(n, yaml.SequenceNode, name+" as a list, such as [a, b]")
	if sequence == nil {
		return nil
	} else if len(sequence.Content) == 0 {
		r.fail(n, "%s is empty; add an entry, or remove the field", name)
	}
	for _, element := range sequence.Content {
		items = append(items, item(element))
	}
	return items
}

func (r *reader) text(n *yaml.Node, what string) string {
	if n = r.expect(n, yaml.ScalarNode, what); n == nil {
		return ""
	}
	return n.Value
}

func (r *reader) choice(n *yaml.Node, name string, choices ...string) string {
	value := r.text(n, "a value for "+name)
	if !slices.Contains(choices, value) {
		r.fail(n, "%s cannot be %.40q; use %s", name, value, strings.Join(choices, " or "))
	}
	return value
}

// boolean takes yes and no too, which most tools that write YAML still mean so.
func (r *reader) boolean(n *yaml.Node, name string) (value bool) {
	if text := r.text(n, "true or false for "+name); text != "true" && text != "false" && n.Decode(&value) != nil {
		r.fail(n, "%s cannot be %.40q; use true or false", name, text)
	} else if text == "true" {
		return true
	}
	return value
}

func (r *reader) port(n *yaml.Node) uint16 {
	text := r.text(n, "a port number")
	port, err := strconv.ParseUint(text[:min(len(text), maxPattern)], 10, 16)
	if err != nil || port == 0 || len(text) > maxPattern {
		r.fail(n, "%.40q is not a port; use a number from 1 to 65535", text)
	}
	return uint16(port)
}

func isEmpty(n *yaml.Node) bool {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	return n.Tag == "!!null" || len(n.Content) == 0 && (n.Kind == yaml.MappingNode || n.Kind == yaml.SequenceNode)
}
