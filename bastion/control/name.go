package control

import (
	"regexp"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// WorkspaceName is repo[+branch], or a workspace's id in place of the repo.
type WorkspaceName = target.Workspace

// ParseWorkspaceName reads repo[+branch].
func ParseWorkspaceName(name string) (WorkspaceName, error) { return target.ParseWorkspace(name) }

// RepoLogin is the SSH user name that opens the repo's default branch as user.
func RepoLogin(user, repo string) string {
	return target.Target{User: user, Workspace: target.Workspace{Repo: repo}}.String()
}

// The Check functions of this package let a form show a mistake while the user types. Each operation checks its input again.

// CheckUserName returns an error if name cannot be a user's.
func CheckUserName(name string) error {
	_, err := target.User(name)
	return err
}

// CheckRepoName returns an error if a repo cannot be registered under name.
func CheckRepoName(name string) error {
	_, err := target.RepoName(name)
	return err
}

// CheckRepoURL returns an error unless url is a git URL or an absolute path.
func CheckRepoURL(url string) error {
	_, err := repo.Parse(url)
	return err
}

// CheckTerminalName returns an error if name cannot be a terminal's.
func CheckTerminalName(name string) error {
	if !protocol.TerminalName.MatchString(name) {
		return fault.New(fault.Invalid, "%.40q is not a valid terminal name; use up to 32 letters, digits and ._-, starting with a letter or digit", name)
	}
	return nil
}

// literal matches a user name that a shell and ssh_config both leave as it is.
var literal = regexp.MustCompile(`^[A-Za-z0-9_.+~-]+$`)

// Login is the SSH user name that opens the workspace. It needs no quotes: where the names would, it has the id.
func (w Workspace) Login() string {
	login := target.Target{User: w.User, Workspace: target.Workspace{Repo: w.Repo, Branch: w.Branch}}
	if w.Default {
		login.Branch = ""
	}
	if !literal.MatchString(login.String()) {
		login.Workspace = target.Workspace{Repo: w.ID}
	}
	return login.String()
}
