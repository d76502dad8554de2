//go:build linux

package prepare

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/checkout"
)

// installers are the scripts that Codespaces and VS Code look for in a dotfiles repo, in their order.
var installers = strings.Fields("install.sh install bootstrap.sh bootstrap script/bootstrap setup.sh setup script/setup")

// Run takes the steps in the order that lets each later one build on, or override, the earlier.
func Run(steps protocol.Prepare, home string, out io.Writer) (result protocol.Prepared) {
	if steps.Dotfiles != "" {
		report(out, "installing your dotfiles")
		if err := installDotfiles(steps.Dotfiles, home, out); err != nil {
			report(out, "your dotfiles were not installed (%v); check the setting dotfiles_repo, or finish by hand in ~/dotfiles", err)
		}
	}
	if err := errors.Join(setIdentity(home, "name", steps.GitName, steps.FormerNames), setIdentity(home, "email", steps.GitEmail, steps.FormerEmails)); err != nil {
		result.IdentityFailed = true
		report(out, "your git identity was not set (%v); set user.name and user.email with git config --global", err)
	}
	if steps.LargeFiles {
		checkout.FetchLargeFiles(protocol.CheckoutDir, out)
	}
	if len(steps.VSCodeSettings) > 0 {
		if err := writeMachineSettings(home, steps.VSCodeSettings); err != nil {
			report(out, "the repo's VS Code settings were not applied: %v", err)
		}
	}
	RunHooks(steps.Hooks, out)
	return result
}

func installDotfiles(url, home string, out io.Writer) error {
	dir := filepath.Join(home, "dotfiles")
	step := func(dir string, args ...string) error {
		return run(protocol.Hook{Name: "dotfiles", Commands: []protocol.Command{{Args: args}}}, dir, out)
	}
	if err := step(home, "env", "GIT_TERMINAL_PROMPT=0", "GIT_ALLOW_PROTOCOL=http:https:ssh",
		"GIT_SSH_COMMAND="+protocol.GitSSH+" -o BatchMode=yes -o StrictHostKeyChecking=accept-new",
		"git", "clone", "--quiet", "--", url, dir); err != nil {
		return err
	}
	for _, name := range installers {
		if info, err := os.Stat(filepath.Join(dir, name)); err == nil && info.Mode().IsRegular() {
			return errors.Join(os.Chmod(filepath.Join(dir, name), info.Mode()|0o100), step(dir, "sh", "-c", "./"+name))
		}
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name := entry.Name()
		if name[0] != '.' || slices.Contains([]string{".git", ".github", ".gitmodules", ".gitattributes"}, name) {
			continue
		}
		target := filepath.Join(home, name)
		_ = os.Rename(target, target+".orig") // if there is one, from /etc/skel
		err = errors.Join(err, os.Symlink(filepath.Join("dotfiles", name), target))
	}
	return err
}

// writeMachineSettings keeps a copy of what it wrote, to tell that from the user's own edits.
func writeMachineSettings(home string, settings []byte) error {
	path := filepath.Join(home, ".vscode-server", "data", "Machine", "settings.json")
	current, _ := os.ReadFile(path)
	if written, _ := os.ReadFile(path + ".postern"); string(current) != string(written) {
		return errors.New("you have your own settings in " + path)
	}
	return errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, settings, 0o644), os.WriteFile(path+".postern", settings, 0o644))
}
