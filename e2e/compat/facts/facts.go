// Package facts records what scripts can rely on in a release, and finds what a later version has taken away.
//
// A record is a sorted text file with one fact on each line: SUBJECT | PROPERTY | VALUE.
// e2e/compat/record copies this package into the release's source, so it imports nothing of ours.
package facts

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

// Requires is the property of what a caller must give. It may be dropped later, but not added to an old subject.
// All other properties are the opposite: they may be added, but not dropped.
const Requires = "requires"

const separator = " | "

type fact struct{ subject, property, value string }

// Set holds facts. A property may have several values.
type Set map[fact]bool

// Add notes one fact.
func (s Set) Add(subject, property, value string) { s[fact{subject, property, value}] = true }

// Write saves the set as a record.
func (s Set) Write(path string) error {
	var lines []string
	for f := range s {
		lines = append(lines, f.subject+separator+f.property+separator+f.value+"\n")
	}
	slices.Sort(lines)
	return os.WriteFile(path, []byte(strings.Join(lines, "")), 0o644)
}

// Read loads a record.
func Read(path string) (Set, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	s := Set{}
	for line := range strings.SplitSeq(strings.TrimSuffix(string(text), "\n"), "\n") {
		parts := strings.SplitN(line, separator, 3)
		if len(parts) != 3 {
			return nil, fmt.Errorf("%s: %q is not of the form SUBJECT | PROPERTY | VALUE", path, line)
		}
		s.Add(parts[0], parts[1], parts[2])
	}
	return s, nil
}

// Breaks describes each way in which today differs from released, apart from additions.
func Breaks(released, today Set) []string {
	found := map[string]bool{}
	for f := range released {
		if today[f] || f.property == Requires {
			continue
		}
		switch values, known := today.values(f); {
		case !known:
			found[f.subject+" is gone"] = true
		case len(values) == 0:
			found[fmt.Sprintf("%s: %s is gone; it was %s", f.subject, f.property, f.value)] = true
		default:
			found[fmt.Sprintf("%s: %s was %s, and is %s today", f.subject, f.property, f.value, strings.Join(values, ", "))] = true
		}
	}
	for f := range today {
		if f.property != Requires || released[f] {
			continue
		} else if _, known := released.values(f); known {
			found[fmt.Sprintf("%s requires %s today, and did not in the release", f.subject, f.value)] = true
		}
	}
	return slices.Sorted(maps.Keys(found))
}

// values returns what s has for the subject and property of like, and whether it has that subject at all.
func (s Set) values(like fact) (values []string, known bool) {
	for f := range s {
		if f.subject == like.subject {
			if known = true; f.property == like.property {
				values = append(values, f.value)
			}
		}
	}
	slices.Sort(values)
	return values, known
}
