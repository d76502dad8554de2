//go:build linux

package supervisor

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
	"github.com/postern-ssh/postern/sandbox/supervisor/landlock"
	"github.com/postern-ssh/postern/sandbox/supervisor/machine"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/sudo"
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
	readBySudo     = append(strings.Fields(`/etc/sudo.conf /etc/sudoers /etc/sudoers.d /etc/shadow /etc/login.defs
		/etc/pam.conf /etc/pam.d /etc/security /etc/environment /etc/default/locale`), sudo.Path)
)

type confinement struct {
	Files *landlock.Rules `json:",omitempty"`
	// Root lets set-id programs such as sudo work.
	Root bool `json:",omitempty"`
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

// confine puts ExecConfined before a command. What that does cannot be undone, so the
// supervisor itself stays free, and a change of the policy applies to the next process.
func (s *supervisor) confine(cmd reaper.Command) reaper.Command {
	settings := s.settings.Load()
	return s.restrict(cmd, settings.filesystem, !settings.noRoot)
}

// confineForced is for a certificate's forced command, which is meant to give less than a shell does.
func (s *supervisor) confineForced(cmd reaper.Command) reaper.Command {
	return s.restrict(cmd, s.settings.Load().filesystem, false)
}

// confineHelper is for a program of the supervisor's own. A process without root could trace it, and use any rights that it had.
func (s *supervisor) confineHelper(cmd reaper.Command) reaper.Command {
	return s.restrict(cmd, nil, false)
}

func (s *supervisor) restrict(cmd reaper.Command, filesystem *callbackpb.Filesystem, mayBeRoot bool) reaper.Command {
	c := confinement{Root: s.machine && mayBeRoot}
	if s.machine {
		s.checkOwnProgram()
		s.offerDocker()
		cmd.Groups = slices.DeleteFunc(etc.ReadAccounts().Groups(), func(group uint32) bool { return group == 0 && !c.Root })
	}
	if filesystem == nil && c.Root == s.machine {
		return cmd
	}
	if filesystem != nil {
		c.Files = s.rulesFor(filesystem, c.Root)
	}
	if s.machine {
		// With it Landlock needs no no_new_privs, and the user's other processes cannot trace this one while it is still free.
		cmd.Capabilities = append(cmd.Capabilities, unix.CAP_SYS_ADMIN)
	}
	rules, _ := json.Marshal(c)
	if len(rules) >= maxArgument { // only a stored policy can be so long
		rules, _ = json.Marshal(confinement{TooLong: true})
	}
	cmd.Path, cmd.Args = protocol.SupervisorPath, append([]string{protocol.SupervisorPath, ConfineCommand, string(rules), cmd.Path}, cmd.Args...)
	return cmd
}

func (s *supervisor) rulesFor(filesystem *callbackpb.Filesystem, root bool) *landlock.Rules {
	rules := &landlock.Rules{ReadOnly: slices.Concat(alwaysReadable, filesystem.ReadOnly), ReadWrite: slices.Concat(alwaysWritable, filesystem.ReadWrite)}
	if root {
		rules.ReadOnly = append(rules.ReadOnly, readBySudo...)
	}
	if s.machine {
		rules.Layer = protocol.LayerPath
	}
	for _, paths := range [][]string{rules.ReadOnly, rules.ReadWrite} {
		for i, path := range paths {
			if rest, ok := strings.CutPrefix(path, "~"); ok {
				paths[i] = filepath.Join(s.account.Home, rest)
			}
		}
	}
	return rules
}

// asConfinedRoot is for work that follows the sandbox's links. It may write only where the policy lets root write.
func (s *supervisor) asConfinedRoot(settings *gatewaySettings, work func() error) error {
	return machine.AsRoot(func() error {
		if settings.filesystem != nil {
			rules := s.rulesFor(settings.filesystem, true)
			rules.ReadOnly = []string{"/"}
			if err := rules.Restrict(); err != nil {
				return err
			}
		}
		return work()
	})
}

// checkOwnProgram ends a machine whose root has put another program in this one's place for good. The next start undoes that.
func (s *supervisor) checkOwnProgram() {
	if err := machine.UncoverSupervisor(); err != nil {
		s.log.Error("the sandbox stops", "error", err)
		os.Exit(1)
	}
}

// ExecConfined becomes the program at path, under rules. If it cannot apply them it runs nothing.
func ExecConfined(rules, path string, args []string) error {
	var c confinement
	if err := json.Unmarshal([]byte(rules), &c); err != nil {
		return err
	} else if c.TooLong {
		return errors.New("postern: the policy's filesystem_policy lists too many paths, so no program can start. Your files are safe; from your own machine, replace the policy with `policy set`, or remove it with `policy unset`")
	} else if c.Files != nil && !landlock.Supported() {
		return errors.New("postern: the policy has a filesystem_policy, which needs Landlock from Linux 6.2 or later, and this sandbox's kernel does not have it; remove the filesystem_policy with `policy set`")
	}
	runtime.LockOSThread() // all of this belongs to a thread
	var err error
	if !c.Root {
		err = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
	}
	if err == nil && c.Files != nil {
		err = c.Files.Restrict()
	}
	if err := errors.Join(err, passOnNoCapability()); err != nil {
		return fmt.Errorf("postern: cannot apply the policy: %w", err)
	}
	err = fmt.Errorf("postern: cannot run %s: %w", path, syscall.Exec(path, args, os.Environ()))
	if c.Files != nil {
		return fmt.Errorf("%w; the policy's filesystem_policy must list it and its libraries; listing /usr is usually enough", err)
	}
	return err
}

// passOnNoCapability leaves their loss to exec. Until then they shield the memory of this process's other threads, which are not confined.
func passOnNoCapability() error {
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return err
	}
	sets[0].Inheritable, sets[1].Inheritable = 0, 0 // which ends the ambient ones too
	return unix.Capset(&header, &sets[0])
}
