//go:build linux

package sshd

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/process"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/screen"
)

// namedTerminals belong to the Server, and so outlive connections.
type namedTerminals struct {
	mu     sync.Mutex // taken before any namedTerminal's
	byName map[string]*namedTerminal
}

// A namedTerminal is a login shell on a pty, which one session at a time may view.
type namedTerminal struct {
	name, shell string
	created     time.Time
	pty         *terminal
	process     *reaper.Process
	ended       chan struct{} // closed once the shell has ended and its output is with the viewer

	// mu keeps output, sizes and redraws in one order for both screen and viewer.
	mu     sync.Mutex
	screen screen.Remote
	viewer *viewer   // nil while detached
	left   time.Time // when the last viewer did
}

// findOrStart gives a new terminal the session's own pty, which has the client's modes and size.
func (s *session) findOrStart(name string) (*namedTerminal, error) {
	all := &s.server.named
	all.mu.Lock()
	defer all.mu.Unlock()
	if t := all.byName[name]; t != nil {
		return t, nil
	} else if len(all.byName) >= protocol.MaxTerminals {
		return nil, fmt.Errorf("the workspace has %d named terminals, which is the limit; see them with `workspace terminals`, and exit one", protocol.MaxTerminals)
	}
	t := &namedTerminal{name: name, created: time.Now(), left: time.Now(), pty: s.terminal, ended: make(chan struct{})}
	var err error
	if t.screen, err = s.server.startScreen(); err != nil {
		return nil, fmt.Errorf("cannot start the terminal's screen: %w; end some processes, and attach again", err)
	}
	cmd := s.command(program{shell: true})
	t.shell = filepath.Base(cmd.Path)
	cmd.Env = slices.DeleteFunc(cmd.Env, func(entry string) bool { return strings.HasPrefix(entry, "SSH_AUTH_SOCK=") })
	cmd.Env = append(cmd.Env, protocol.TerminalVariable+"="+name, "SSH_AUTH_SOCK="+t.agentPath())
	if s.login.Confine != nil {
		cmd = s.login.Confine(cmd)
	}
	var shell job
	shell.useTerminal(&cmd, t.pty)
	cmd.Dir, _ = s.startDir()
	t.linkAgent(s.agent.path())
	if t.process, err = s.server.Reaper.Start(cmd); err != nil {
		t.screen.Close()
		return nil, fmt.Errorf("cannot start the shell: %w; end some processes, and attach again", err)
	}
	closeFiles(t.pty.slave)
	s.terminal = nil
	t.resize(s.size)
	_, _ = fmt.Fprintf(t, "postern: new terminal %s; Ctrl-] d detaches\r\n", name)
	if all.byName == nil {
		all.byName = map[string]*namedTerminal{}
	}
	all.byName[name] = t
	go all.readUntilExit(t, shell.stdout)
	return t, nil
}

func (s *Server) startScreen() (remote screen.Remote, err error) {
	cmd := reaper.Command{Path: s.Screen[0], Args: s.Screen, Dir: "/", Env: []string{"GOMAXPROCS=1"}}
	if s.ConfineScreen != nil {
		cmd = s.ConfineScreen(cmd)
	}
	var errs [3]error
	cmd.Stdin, remote.To, errs[0] = os.Pipe()
	remote.From, cmd.Stdout, errs[1] = os.Pipe()
	defer closeFiles(cmd.Stdin, cmd.Stdout)
	if errors.Join(errs[:]...) == nil {
		_, errs[2] = s.Reaper.Start(cmd)
	}
	if err = errors.Join(errs[:]...); err != nil {
		remote.Close()
	}
	return remote, err
}

// readUntilExit reads the terminal whether or not anyone views it, so that its job never waits for a client.
func (all *namedTerminals) readUntilExit(t *namedTerminal, out *output) {
	go func() {
		<-t.process.Done()
		out.flush()
	}()
	out.send(t, make(chan outputEvent, 2))
	<-t.process.Done()
	all.mu.Lock()
	t.linkAgent("")
	delete(all.byName, t.name)
	all.mu.Unlock()
	t.pty.hangUp()
	t.closeScreen()
	close(t.ended)
}

// agentPath stays the same while clients come and go. It leads to the latest one's agent.
func (t *namedTerminal) agentPath() string { return filepath.Join(protocol.RunDir, "agent-"+t.name) }

func (t *namedTerminal) linkAgent(socket string) {
	_ = os.Remove(t.agentPath())
	if socket != "" {
		_ = os.Symlink(socket, t.agentPath())
	}
}

// Terminals describes the named terminals, by name.
func (s *Server) Terminals() []protocol.Terminal {
	s.named.mu.Lock()
	all := slices.SortedFunc(maps.Values(s.named.byName), func(a, b *namedTerminal) int { return cmp.Compare(a.name, b.name) })
	s.named.mu.Unlock()
	described := make([]protocol.Terminal, len(all))
	for i, t := range all {
		described[i] = t.describe()
	}
	return described
}

func (t *namedTerminal) describe() protocol.Terminal {
	foreground := t.process.Pid
	_ = withDescriptor(t.pty.master, func(fd int) error {
		group, err := unix.IoctlGetInt(fd, unix.TIOCGPGRP)
		if err == nil && process.Name(group) != "" {
			foreground = group
		}
		return err
	})
	described := protocol.Terminal{Name: t.name, Created: t.created.UTC().Truncate(time.Second), Command: process.Name(foreground)}
	// The name differs after `exec make`.
	described.Busy = process.Name(t.process.Pid) != t.shell || hasJobs(t.process.Pid)
	t.mu.Lock()
	defer t.mu.Unlock()
	if described.Attached = t.viewer != nil; !described.Attached {
		described.Unattended = time.Since(t.left)
	}
	return described
}

// hasJobs reports whether the shell's session has another process, in the foreground or not.
func hasJobs(shell int) bool {
	entries, _ := os.ReadDir("/proc")
	return slices.ContainsFunc(entries, func(entry os.DirEntry) bool {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil || pid == shell {
			return false
		}
		session, _ := unix.Getsid(pid)
		return session == shell
	})
}
