//go:build linux

package supervisor

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/agent"
)

const (
	rootOffByPolicy = "the policy turns root off. To turn it on, remove `root: false` or `process` from the policy with `policy set`, and log in again"
	rootNotSetUp    = `this workspace has no root, because its sandbox is not a machine. The gateway operator can change that:
  on the local driver, run the gateway as root, without --local-sandbox strict or rootless
  on Kubernetes, set the chart value sandbox.machines=true
` + "`postern doctor` says what is missing"
)

// explainSudo puts a sudo first on the PATH where none can work. The real one would blame a flag or a file's owner.
func (s *supervisor) explainSudo(noRoot bool) error {
	path, reason := filepath.Dir(agent.WrapperPath)+"/sudo", rootOffByPolicy
	if !s.machine {
		if blocked, _ := unix.PrctlRetInt(unix.PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0); blocked == 0 {
			return nil // the supervisor runs outside a sandbox
		}
		reason = rootNotSetUp
	} else if !noRoot {
		return os.RemoveAll(path)
	}
	_ = os.Mkdir(filepath.Dir(path), 0o755)
	return s.writeScript(path, fmt.Sprintf("echo 'sudo: %s' >&2\nexit 1\n", reason))
}

func (s *supervisor) writeScript(path, script string) error {
	if err := replaceFile(path, "#!"+s.account.Shell+"\n"+script); err != nil {
		return err
	}
	// By descriptor, since a process may have put a link there by now.
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	return errors.Join(file.Chmod(0o755), file.Close())
}
