//go:build linux

package supervisor

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/landlock-lsm/go-landlock/landlock"
	landlockcall "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

const (
	// ConfineCommand is the subcommand that ExecConfined serves.
	ConfineCommand = "confine"
	// AttachedCommand is the subcommand that runs postAttachCommand, and then becomes the shell.
	AttachedCommand = "attached"
	// maxArgument is Linux's limit for one argument of a program.
	maxArgument = 128 << 10
)

// Every login needs these, so a policy does not have to list them.
var (
	alwaysReadable = append(strings.Fields(`/proc /etc/passwd /etc/group /etc/hosts /etc/resolv.conf /etc/nsswitch.conf /etc/localtime /etc/ld.so.cache
		/etc/ssl /etc/pki /etc/profile /etc/profile.d /etc/bash.bashrc /etc/gitconfig
		~/.bashrc ~/.bash_profile ~/.bash_logout ~/.profile ~/.gitconfig ~/.Xauthority`), protocol.RunDir, protocol.SupervisorPath)
	alwaysWritable = strings.Fields("/dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty /dev/pts")
)

type confinement struct {
	ReadOnly, ReadWrite []string
	// TooLong stands in place of paths that do not fit into an argument.
	TooLong bool `json:",omitempty"`
}

// wrap adds postAttachCommand and the filesystem rules to a login's command.
func (s *supervisor) wrap(cmd reaper.Command) reaper.Command {
	// Only an interactive shell counts as attaching. The hook's output would break any other client.
	interactive := strings.HasPrefix(cmd.Args[0], "-") && slices.ContainsFunc(cmd.Env, func(entry string) bool { return strings.HasPrefix(entry, "SSH_TTY=") })
	if commands := s.settings.Load().repo.PostAttach; interactive && len(commands) > 0 {
		hook, _ := json.Marshal(protocol.Hook{Name: "postAttachCommand", Commands: commands, Lasting: true})
		cmd.Path, cmd.Args = protocol.SupervisorPath, append([]string{protocol.SupervisorPath, AttachedCommand, string(hook), cmd.Path}, cmd.Args...)
	}
	return s.confine(cmd)
}

// confine puts ExecConfined before a command. Landlock cannot be undone, so the
// supervisor itself stays free, and a change of the rules applies to the next process.
func (s *supervisor) confine(cmd reaper.Command) reaper.Command {
	if s.machine {
		cmd.Groups = etc.ReadAccounts().Groups()
	}
	filesystem := s.settings.Load().filesystem
	if filesystem == nil {
		return cmd
	}
	expand := func(paths []string) (expanded []string) {
		for _, path := range paths {
			if rest, ok := strings.CutPrefix(path, "~"); ok {
				path = filepath.Join(s.account.Home, rest)
			}
			expanded = append(expanded, path)
		}
		return expanded
	}
	rules, _ := json.Marshal(confinement{
		ReadOnly: expand(slices.Concat(alwaysReadable, filesystem.ReadOnly)), ReadWrite: expand(slices.Concat(alwaysWritable, filesystem.ReadWrite)),
	})
	if len(rules) >= maxArgument { // only a stored policy can be so long
		rules, _ = json.Marshal(confinement{TooLong: true})
	}
	cmd.Path, cmd.Args = protocol.SupervisorPath, append([]string{protocol.SupervisorPath, ConfineCommand, string(rules), cmd.Path}, cmd.Args...)
	return cmd
}

// ExecConfined becomes the program at path, under rules. Without Landlock it runs nothing.
func ExecConfined(rules, path string, args []string) error {
	var c confinement
	if err := json.Unmarshal([]byte(rules), &c); err != nil {
		return err
	} else if c.TooLong {
		return errors.New("postern: the policy's filesystem_policy lists too many paths, so no program can start. Your files are safe; from your own machine, replace the policy with `policy set`, or remove it with `policy unset`")
	}
	// Below version 3, a file outside the rules could still be truncated.
	if version, err := landlockcall.LandlockGetABIVersion(); err != nil || version < 3 {
		return errors.New("postern: the policy has a filesystem_policy, which needs Landlock from Linux 6.2 or later, and this sandbox's kernel does not have it; remove the filesystem_policy with `policy set`")
	}
	var granted []landlock.Rule
	grant := func(paths []string, folder, file func(...string) landlock.FSRule) {
		for _, path := range slices.DeleteFunc(paths, hasUserSymlink) {
			if info, err := os.Stat(path); err == nil && info.IsDir() {
				granted = append(granted, folder(path))
			} else if err == nil {
				granted = append(granted, file(path))
			}
		}
	}
	grant(c.ReadOnly, landlock.RODirs, landlock.ROFiles)
	// Without "refer", a rename between two folders would fail.
	grant(c.ReadWrite, func(paths ...string) landlock.FSRule { return landlock.RWDirs(paths...).WithRefer() }, landlock.RWFiles)
	if err := landlock.V3.RestrictPaths(granted...); err != nil {
		return fmt.Errorf("postern: cannot apply the policy's filesystem_policy: %w", err)
	}
	return fmt.Errorf("postern: cannot run %s: %w; the policy's filesystem_policy must list it and its libraries; listing /usr is usually enough",
		path, syscall.Exec(path, args, os.Environ()))
}

// hasUserSymlink reports whether path leads through a symbolic link of the user's.
// A process could point that anywhere, and so widen the rules of the next one.
func hasUserSymlink(path string) bool {
	for path = filepath.Clean(path); path != "/"; path = filepath.Dir(path) {
		var stat syscall.Stat_t
		// The local driver's root folder is the user's too, but read-only.
		if syscall.Lstat(path, &stat) == nil && stat.Mode&syscall.S_IFMT == syscall.S_IFLNK && int(stat.Uid) == os.Getuid() &&
			!errors.Is(unix.Access(filepath.Dir(path), unix.W_OK), unix.EROFS) {
			return true
		}
	}
	return false
}
