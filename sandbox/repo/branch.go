package repo

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/postern-ssh/postern/internal/fault"
)

// MaxBranch is in bytes. Git keeps a ref as a file, with ".lock" appended while it writes.
const MaxBranch = 250

// CheckBranch applies the rules of `git check-ref-format --branch`, and also
// refuses what a terminal would act on.
func CheckBranch(name string) error {
	why := branchProblem(name)
	if why == "" {
		return nil
	}
	return fault.New(fault.Invalid, "%.80q is not a branch name: %s. Write one such as fix~login, where ~ stands for /", name, why)
}

func branchProblem(name string) string {
	switch {
	case name == "":
		return "it is empty"
	case len(name) > MaxBranch:
		return "it is too long"
	case name[0] == '-':
		return "it starts with a dash"
	case name == "HEAD" || name == "@":
		return "git reserves it"
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return "it contains a control character or invalid UTF-8"
	case strings.ContainsAny(name, ` ~^:?*[\`) || strings.Contains(name, "..") || strings.Contains(name, "@{"):
		return `git forbids spaces, .., @{ and any of ^:?*[\`
	case strings.HasSuffix(name, "."):
		return "it ends with a dot"
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part[0] == '.' || strings.HasSuffix(part, ".lock") {
			return "a part of it is empty, starts with a dot or ends with .lock"
		}
	}
	return ""
}

// Match returns the name of the workspace that typed stands for, given the names of the user's own of this repo.
// A workspace, a branch and a tag count in that order, exact matches first. Any other name stands for itself.
func (b Branches) Match(typed string, own []string) (string, error) {
	name, err := MatchBranch(typed, slices.Concat(b.Names, own, []string{b.Default}))
	// A name that has led to a workspace still does, unless that is another tag's.
	keeps := slices.Contains(own, name) && !slices.Contains(b.Tags, name)
	switch {
	case slices.Contains(b.Tags, typed) && !keeps:
		return typed, nil
	case name == "" && err == nil:
		name, err = MatchBranch(typed, b.Tags)
	}
	return cmp.Or(name, typed), err
}

// MatchBranch finds typed among known: exactly, else by a unique match that
// ignores case. It returns "" if there is none.
func MatchBranch(typed string, known []string) (string, error) {
	if slices.Contains(known, typed) {
		return typed, nil
	}
	var matches []string
	for _, name := range known {
		if strings.EqualFold(name, typed) && !slices.Contains(matches, name) {
			matches = append(matches, name)
		}
	}
	switch len(matches) {
	case 0:
		return "", nil
	case 1:
		return matches[0], nil
	}
	slices.Sort(matches)
	return "", fault.New(fault.Invalid, "the branch %q could mean %s; type it with its exact letter case", typed, strings.Join(matches, " or "))
}
