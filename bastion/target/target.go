// Package target is the grammar of the SSH user name: user[+repo[+branch]].
package target

import (
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const maxRepo = 255

var (
	userPattern    = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,31}$`)
	segmentPattern = regexp.MustCompile(`^[A-Za-z0-9_.][A-Za-z0-9_.-]*$`)
	idPattern      = regexp.MustCompile(`^[0-9a-f]{12}$`)

	// OpenSSH turns a + in an ssh:// URI into a space, and Zed sends it as %2B.
	// ~ stands for /, which scp, rsync and git would take for a local path.
	spellings = strings.NewReplacer(" ", "+", "%2B", "+", "%2b", "+", "~", "/")
)

// Target is what a login asks for. Without a repo, it is the gateway's own commands.
type Target struct {
	User string // lower case
	Workspace
}

// Workspace is repo[+branch], or a workspace's id in place of the repo.
type Workspace struct {
	Repo   string // in the letter case it was typed in, which a git server may insist on
	Branch string // empty for the default branch
}

// Parse reads an SSH user name. If only the part after the user is wrong, User
// is still set, so that the error can be shown to someone who has logged in.
func Parse(name string) (Target, error) {
	user, rest, hasRepo := strings.Cut(spellings.Replace(name), "+")
	user, err := User(user)
	if err != nil || !hasRepo {
		return Target{User: user}, err
	}
	workspace, err := ParseWorkspace(rest)
	return Target{user, workspace}, err
}

// ParseWorkspace reads repo[+branch].
func ParseWorkspace(name string) (Workspace, error) {
	repoName, branch, hasBranch := strings.Cut(spellings.Replace(name), "+")
	err := checkRepo(repoName)
	if err == nil && hasBranch {
		err = repo.CheckBranch(branch)
	}
	if err != nil {
		return Workspace{}, err
	}
	return Workspace{repoName, branch}, nil
}

// User checks a user's name and returns it in lower case.
func User(name string) (string, error) {
	if !userPattern.MatchString(name) {
		return "", fault.New(fault.Invalid, "%.40q is not a user name; use up to 32 letters, digits and ._-, starting with a letter, digit or _", name)
	}
	return strings.ToLower(name), nil
}

// RepoName checks the name that a repo is to be registered under, and returns it in lower case.
func RepoName(name string) (string, error) {
	if IsID(name) {
		return "", fault.New(fault.Invalid, "%q looks like a workspace's id; choose another name", name)
	}
	name = strings.ReplaceAll(name, "~", "/")
	return strings.ToLower(name), checkRepo(name)
}

func checkRepo(name string) error {
	for segment := range strings.SplitSeq(name, "/") {
		if len(name) > maxRepo || !segmentPattern.MatchString(segment) || strings.Trim(segment, ".") == "" {
			return fault.New(fault.Invalid, "%.80q is not a repo name; write one such as api or acme~api, of letters, digits and ._-", name)
		}
	}
	return nil
}

// IsID reports whether name has the form of a workspace's id.
func IsID(name string) bool { return idPattern.MatchString(strings.ToLower(name)) }

// String returns the spelling that works with every client.
func (w Workspace) String() string {
	name := w.Repo
	if w.Branch != "" {
		name += "+" + w.Branch
	}
	return strings.ReplaceAll(name, "/", "~")
}

func (t Target) String() string {
	if t.Repo == "" {
		return t.User
	}
	return t.User + "+" + t.Workspace.String()
}
