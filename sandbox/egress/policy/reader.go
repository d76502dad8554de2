package policy

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
)

const (
	// MaxSize bounds a document.
	MaxSize = 512 << 10
	// maxNodes bounds a document once its aliases are expanded.
	maxNodes = 200_000
)

var tabIndent = regexp.MustCompile(`(?m)^ *\t`)

// reader walks YAML nodes, so that every error has a line number. It keeps the
// first one, and returns zero values from then on.
type reader struct {
	err     error
	visited int
}

func readDocument(text string) (*yaml.Node, error) {
	if len(text) > MaxSize {
		return nil, fault.New(fault.Limit, "the policy is larger than %d KiB; merge rules with wildcards", MaxSize>>10)
	}
	for i, line := range strings.Split(text, "\n") {
		code, _, _ := strings.Cut(line, "#")
		switch {
		case strings.ContainsRune(line, 0):
			return nil, fault.New(fault.Invalid, "line %d: %s", i+1, textfile.Diagnose(line))
		case !utf8.ValidString(line):
			return nil, fault.New(fault.Invalid, "line %d is not UTF-8 text; save the file as UTF-8", i+1)
		case strings.HasPrefix(line, "```"), strings.Contains(code, "\u00a0"):
			return nil, fault.New(fault.Invalid, "line %d has a Markdown fence or a no-break space, probably copied from a web page; retype it", i+1)
		}
	}
	var document, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	err := decoder.Decode(&document)
	if errors.Is(err, io.EOF) {
		return nil, fault.New(fault.Invalid, "there is no YAML on stdin; end the ssh command with: < FILE")
	}
	if err == nil {
		if err = decoder.Decode(&second); errors.Is(err, io.EOF) || err == nil && second.Content[0].Tag == "!!null" {
			return &document, nil
		} else if err == nil {
			return nil, fault.New(fault.Invalid, "line %d: a second YAML document starts here; a policy must be a single document", second.Line)
		}
	}
	problem, advice := strings.TrimPrefix(err.Error(), "yaml: "), "put values that start with * in quotes"
	if tabIndent.MatchString(text) {
		advice = "indent with spaces, not tabs"
	}
	return nil, fault.New(fault.Invalid, "%s. That is not valid YAML; check the indentation, and %s", problem, advice)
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

func (r *reader) object(n *yaml.Node, what string, known fields) {
	r.entries(n, what, func(key string, keyNode, value *yaml.Node) {
		if read := known[key]; read != nil {
			read(value)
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
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		r.fail(n, "%.40q is not a port; use a number from 1 to 65535", text)
	}
	return uint16(port)
}

func isEmpty(n *yaml.Node) bool {
	return n.Tag == "!!null" || len(n.Content) == 0 && (n.Kind == yaml.MappingNode || n.Kind == yaml.SequenceNode)
}
