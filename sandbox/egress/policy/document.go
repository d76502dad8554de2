package policy

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
)

const (
	// MaxSize bounds a document.
	MaxSize = 512 << 10
	// maxExpanded bounds a document once its aliases are expanded.
	maxExpanded = 4 * MaxSize
)

var errTooLarge = fault.New(fault.Limit, "the policy is larger than %d KiB; merge rules with wildcards", MaxSize>>10)

func readDocument(text string) (*yaml.Node, error) {
	if len(text) > MaxSize {
		return nil, errTooLarge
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
	document, second, err := decode(text)
	switch {
	case err != nil:
		return nil, syntaxError(text)
	case document.IsZero():
		return nil, fault.New(fault.Invalid, "there is no YAML on stdin; end the ssh command with: < FILE")
	case !second.IsZero() && second.Content[0].Tag != "!!null":
		return nil, fault.New(fault.Invalid, "line %d: a second YAML document starts here; a policy must be a single document", second.Line)
	}
	return document, nil
}

// decode returns the first document, and the next. Either is zero if there is none.
func decode(text string) (first, second *yaml.Node, err error) {
	first, second = new(yaml.Node), new(yaml.Node)
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err = decoder.Decode(first); err == nil {
		err = decoder.Decode(second)
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return first, second, err
}

var libraryPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// syntaxError finds the line by itself, as the last of the shortest start of text that has the same error.
// The library gives the line on which the enclosing block or value began, often less one, or none.
func syntaxError(text string) error {
	lines := strings.SplitAfter(text, "\n")
	problemIn := func(count int) string {
		// For a block on the first line, the library's text would vary with the place of the error.
		if _, _, err := decode("\n" + strings.Join(lines[:count], "")); err != nil {
			return err.Error()
		}
		return ""
	}
	problem := problemIn(len(lines))
	at := sort.Search(len(lines)-1, func(i int) bool { return problemIn(i+1) == problem })
	advice := "check the indentation and brackets, and put values that start with * in quotes"
	if strings.HasPrefix(strings.TrimLeft(lines[at], " "), "\t") {
		advice = "indent with spaces, not tabs"
	}
	return fault.New(fault.Invalid, "line %d: %.200s. That is not valid YAML; %s", at+1, libraryPrefix.ReplaceAllString(problem, ""), advice)
}

// checkExpansion bounds about what the document would take as text without aliases. A cycle ends by the same bound.
func checkExpansion(document *yaml.Node) error {
	size := 0
	var overflows func(n *yaml.Node, depth int) bool
	overflows = func(n *yaml.Node, depth int) bool {
		if size += depth + len(n.Tag) + len(n.Value) + len(n.HeadComment) + len(n.LineComment) + len(n.FootComment); size > maxExpanded {
			return true
		} else if n.Kind == yaml.AliasNode {
			return overflows(n.Alias, depth)
		}
		for _, child := range n.Content {
			if overflows(child, depth+1) {
				return true
			}
		}
		return false
	}
	if overflows(document, 0) {
		return fault.New(fault.Limit, "the policy is too large once its aliases are expanded: over %d MiB; use fewer aliases, or merge rules with wildcards", maxExpanded>>20)
	}
	return nil
}
