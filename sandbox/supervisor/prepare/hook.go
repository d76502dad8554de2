//go:build linux

// Package prepare holds the supervisor's tasks that turn a checkout into an
// environment: the repo's hooks, and the user's dotfiles. They run as any login does.
package prepare

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// How long a login waits for a hook. After that the hook goes on by itself.
const (
	hookWait           = 30 * time.Minute
	backgroundHookWait = 10 * time.Second
	followInterval     = 50 * time.Millisecond
)

func report(out io.Writer, format string, args ...any) {
	_, _ = fmt.Fprintf(out, "postern: "+format+"\n", args...)
}

// RunHooks stops at the first hook that fails, as the specification asks.
func RunHooks(hooks []protocol.Hook, out io.Writer) {
	for _, hook := range hooks {
		if _, err := os.Lstat(logPath(hook)); err == nil && hook.Once {
			continue
		}
		report(out, "running %s", hook.Name)
		if err := run(hook, protocol.CheckoutDir, out); errors.Is(err, errStillRunning) {
			report(out, "%s %v", hook.Name, err)
			return
		} else if err != nil {
			report(out, "%s failed (%v), so later hooks are skipped. Fix it, then run `workspace rebuild %s`", hook.Name, err, cmp.Or(hook.Workspace, "W"))
			return
		}
	}
}

func logPath(hook protocol.Hook) string { return "/tmp/postern-" + hook.Name + ".log" }

var errStillRunning = errors.New("is still running")

// run gives a hook a file for its output, and follows that. A pipe would make the
// login wait for a server that the hook left running, or kill that server when it closed.
func run(hook protocol.Hook, dir string, out io.Writer) error {
	path := logPath(hook)
	log, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	tail, err := os.Open(path)
	if err != nil {
		return err
	}
	defer tail.Close()

	done := make(chan error, 1)
	go func() { done <- runInParallel(hook.Commands, dir, log) }()
	timeout := time.After(hookWait)
	if hook.Lasting {
		timeout = time.After(backgroundHookWait)
	}
	for {
		select {
		case err := <-done:
			_, _ = io.Copy(out, tail)
			return err
		case <-timeout:
			return fmt.Errorf("%w, and continues in the background; its output is in %s", errStillRunning, path)
		case <-time.After(followInterval):
			_, _ = io.CopyN(out, tail, 1<<20)
		}
	}
}

func runInParallel(commands []protocol.Command, dir string, log *os.File) error {
	failures := make([]error, len(commands))
	var all sync.WaitGroup
	for i, command := range commands {
		all.Go(func() {
			cmd := exec.Command(command.Args[0], command.Args[1:]...)
			cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = dir, log, log, &syscall.SysProcAttr{Setsid: true}
			if err := cmd.Run(); err != nil && command.Name != "" {
				failures[i] = fmt.Errorf("%s: %w", command.Name, err)
			} else {
				failures[i] = err
			}
		})
	}
	all.Wait()
	return cmp.Or(failures...)
}
