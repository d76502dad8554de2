//go:build linux

package supervisor

import (
	"cmp"
	"log/slog"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/machine"
	"github.com/postern-ssh/postern/sandbox/supervisor/sshd"
)

// prepareAccount fills an empty home as useradd would.
func prepareAccount(user string, log *slog.Logger) sshd.Account {
	home := protocol.Home(user)
	if entries, err := os.ReadDir(home); err == nil && len(entries) == 0 {
		// A link could lead to files that the policy keeps from processes.
		if info, err := os.Lstat("/etc/skel"); err != nil || !info.IsDir() {
			log.Debug("no skeleton for the home folder")
		} else if err := os.CopyFS(home, os.DirFS("/etc/skel")); err != nil {
			log.Debug("no skeleton for the home folder", "error", err)
		}
	}
	return sshd.Account{Name: user, Home: home, Shell: protocol.FindShell()}
}

// currentAccount has the shell that chsh has set, if that can be run.
func (s *supervisor) currentAccount() sshd.Account {
	account := s.account
	if s.machine {
		if shell, err := exec.LookPath(etc.ReadAccounts().Shell(account.Name)); err == nil {
			account.Shell = shell
		}
	}
	return account
}

// environment is the base of every process. The supervisor's own comes from the
// driver or the image, and holds no secret. Later entries win.
func (s *supervisor) environment() []string {
	const direct = "localhost,127.0.0.1,::1,0.0.0.0" // the proxy knows the sandbox's other names
	proxy := "http://" + proxyAddress
	settings := cmp.Or(s.settings.Load(), new(gatewaySettings))
	env := settings.repo.Environment(append(os.Environ(), "PATH="+cmp.Or(os.Getenv("PATH"), "/usr/local/bin:/usr/bin:/bin")))
	search := path.Dir(protocol.SupervisorPath)
	if i := slices.IndexFunc(env, func(entry string) bool { return strings.HasPrefix(entry, "PATH=") }); i >= 0 {
		search = strings.TrimPrefix(env[i], "PATH=") + ":" + search
	}
	// Always, so that a shell that was open before `agent start` finds the wrapper too.
	search = path.Dir(agent.WrapperPath) + ":" + search
	if s.machine {
		env = append(env, "XDG_RUNTIME_DIR="+machine.RuntimeDir)
	}
	env = withTrust(append(env, settings.env...))
	return append(withCredentialAdvice(env),
		"PATH="+search, "POSTERN_PATH="+search, // from which a login shell restores what /etc/profile overwrites
		// Tools disagree on the letter case: curl reads only http_proxy, and some only HTTP_PROXY.
		"HTTP_PROXY="+proxy, "http_proxy="+proxy, "HTTPS_PROXY="+proxy, "https_proxy="+proxy,
		"NO_PROXY="+direct, "no_proxy="+direct,
		"NODE_USE_ENV_PROXY=1",
		"GIT_SSH="+gitSSHPath,
	)
}

// accountEnvironment is for a process that no login starts.
func (s *supervisor) accountEnvironment() []string {
	return append(s.environment(), "HOME="+s.account.Home, "USER="+s.account.Name, "LOGNAME="+s.account.Name, "SHELL="+s.account.Shell)
}
