//go:build linux

package sshd

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// internalSFTP is sshd's name for its built-in SFTP, and the usual way to make a certificate for files only.
const internalSFTP = "internal-sftp"

// A program is what the client asked to run: a login shell, a subsystem's argv, or else a command.
type program struct {
	shell   bool
	argv    []string
	command string
}

// start launches the job. As under sshd, a program that cannot be run is no refusal of the
// request: it is a job that says why on stderr and exits with 1.
func (s *session) start(p program) bool {
	cmd := s.command(p)
	if s.login.Confine != nil {
		cmd = s.login.Confine(cmd)
	}
	j := &job{takesSignals: p.argv == nil && s.login.ForceCommand == ""}
	if s.terminal != nil {
		j.useTerminal(&cmd, s.terminal)
	} else if err := j.usePipes(&cmd); err != nil {
		s.log.Warn("cannot make a session's pipes", "error", err)
		return false
	}
	defer closeFiles(cmd.Stdin, cmd.Stdout, cmd.Stderr)

	// Nobody reads the job's stderr yet, but these two lines fit in an empty pipe or terminal.
	var err error
	if cmd.Dir, err = s.startDir(); err != nil {
		_, _ = fmt.Fprintf(cmd.Stderr, "Could not chdir to %.512s: %s\n", s.server.Dir, strerror(err))
	}
	if refusal := s.sftpOnlyRefusal(p); refusal != "" {
		_, _ = fmt.Fprintln(cmd.Stderr, refusal)
	} else if j.process, err = s.server.Reaper.Start(cmd); err != nil {
		s.log.Warn("cannot start a session's process", "error", err)
		_, _ = fmt.Fprintf(cmd.Stderr, "%.512s: %s\n", cmd.Path, strerror(err))
		if s.login.Repair != "" && !errors.Is(err, syscall.EAGAIN) && !errors.Is(err, syscall.E2BIG) {
			_, _ = fmt.Fprintln(cmd.Stderr, s.login.Repair)
		}
	}
	s.job = j
	return true
}

// sftpOnlyRefusal says why p may not run under a certificate for files only. No shell gets to say
// it, since that would first read a ~/.bashrc, which such a user can upload.
func (s *session) sftpOnlyRefusal(p program) string {
	switch words := strings.Fields(s.login.ForceCommand); {
	case len(words) == 0 || words[0] != internalSFTP:
		return ""
	case s.login.ForceCommand != internalSFTP:
		return "postern: internal-sftp takes no options here; ask for a certificate with force-command=internal-sftp alone"
	case p.argv == nil:
		return "This service allows sftp connections only." // sshd's words, which clients match
	}
	return ""
}

func (s *session) command(p program) reaper.Command {
	shell := cmp.Or(s.login.Account.Shell, "/bin/sh")
	env := s.environment(shell)
	if forced := s.login.ForceCommand; forced != "" {
		if p.argv != nil {
			p.command = strings.Join(p.argv, " ")
		}
		if !p.shell {
			env["SSH_ORIGINAL_COMMAND"] = p.command
		}
		p = program{command: forced}
		if forced == internalSFTP && len(s.server.SFTP) > 0 {
			p = program{argv: s.server.SFTP}
		}
	}

	cmd := reaper.Command{Path: shell, Env: env.list()}
	switch {
	case p.shell:
		cmd.Args = []string{"-" + filepath.Base(shell)}
	case p.argv != nil:
		// Not through the shell, so a ~/.bashrc that prints cannot corrupt the protocol.
		cmd.Path, cmd.Args = p.argv[0], p.argv
	default:
		cmd.Args = []string{filepath.Base(shell), "-c", fixHomeQuery(p.command)}
	}
	return cmd
}

// startDir always returns a directory, so that a user who broke the checkout can log in to fix
// it. The error says why it is not the usual one.
func (s *session) startDir() (string, error) {
	err := canEnter(s.server.Dir)
	switch home := s.login.Account.Home; {
	case err == nil:
		return s.server.Dir, nil
	case canEnter(home) == nil:
		return home, err
	}
	return "/", err
}

// canEnter looks up "." in dir, which takes just what chdir takes.
func canEnter(dir string) error {
	return unix.Access(dir+"/.", unix.F_OK)
}

// strerror words a system error as C does, since scripts and IDEs match on sshd's text.
func strerror(err error) string {
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return err.Error()
	}
	text := errno.Error()
	return strings.ToUpper(text[:1]) + text[1:]
}

// closeFiles accepts nil files, and files that are closed already.
func closeFiles(files ...*os.File) {
	for _, f := range files {
		_ = f.Close()
	}
}
