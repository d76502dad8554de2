//go:build linux

package tools

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// The statuses with which a shell reports a program that it could not start.
const (
	statusCannotRun = 126
	statusNotFound  = 127
)

// Exec serves protocol.ExecTask, and returns the status to exit with. It stays the program's
// parent, so that the timeout holds even if the gateway goes away.
func Exec() int {
	// A caller who has left must not end this process before it has killed the program.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	input := bufio.NewReader(os.Stdin)
	request, err := readLine[protocol.Exec](input)
	status := statusCannotRun
	if err == nil {
		status, err = run(request, input)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "postern:", err)
	}
	return status
}

func command(request protocol.Exec) (*exec.Cmd, error) {
	// On this process, so that the program is looked for where it will itself look.
	for name, value := range request.Env {
		if err := os.Setenv(name, value); err != nil {
			return nil, err
		}
	}
	if request.Dir != "" {
		if err := os.Chdir(expand(request.Dir)); err != nil {
			return nil, fmt.Errorf("%w; give a folder that exists", err)
		}
	}
	if dir, err := os.Getwd(); err == nil {
		_ = os.Setenv("PWD", dir)
	}
	cmd := exec.Command(request.Argv[0], request.Argv[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd, nil
}

func run(request protocol.Exec, input io.Reader) (int, error) {
	cmd, err := command(request)
	if err != nil {
		return statusCannotRun, err
	}
	stdin, stdinErr := cmd.StdinPipe()
	stdout, stdoutErr := cmd.StdoutPipe()
	stderr, stderrErr := cmd.StderrPipe()
	if err = errors.Join(stdinErr, stdoutErr, stderrErr); err == nil {
		err = cmd.Start()
	}
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return statusNotFound, fmt.Errorf("%w; argv[0] is a program, so give a command line to sh -c", err)
	} else if err != nil {
		return statusCannotRun, err
	}
	go func() {
		_, _ = io.Copy(stdin, input)
		_ = stdin.Close()
	}()

	ctx, cancel := context.WithTimeout(untilReaderCloses(os.Stdout), request.Timeout)
	defer cancel()
	cancelKill := context.AfterFunc(ctx, func() {
		_ = unix.Kill(-cmd.Process.Pid, unix.SIGKILL)
		_ = cmd.Process.Kill() // it may have joined another group
		// A process that has left the group may still hold the pipes.
		for _, pipe := range []io.Reader{stdout, stderr} {
			_ = pipe.(*os.File).SetReadDeadline(time.Unix(0, 1))
		}
	})
	var outputs sync.WaitGroup
	outputs.Go(func() { copyPipe(os.Stdout, stdout.(*os.File)) })
	copyPipe(os.Stderr, stderr.(*os.File))
	outputs.Wait()
	// Left uncollected, the program keeps its group's id from being used again while that may still be killed.
	for errors.Is(unix.Waitid(unix.P_PID, cmd.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
		continue
	}
	if !cancelKill() {
		_ = unix.Kill(-cmd.Process.Pid, unix.SIGKILL) // this process may exit before the other goroutine gets to it
		return protocol.StatusTimedOut, nil
	}
	_ = cmd.Wait()
	status := cmd.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return status.ExitStatus(), nil
}

// copyPipe copies a pipe to its end. If a deadline interrupts it, it still passes what the pipe holds.
func copyPipe(to io.Writer, pipe *os.File) {
	if _, err := io.Copy(struct{ io.Writer }{to}, struct{ io.Reader }{pipe}); !errors.Is(err, os.ErrDeadlineExceeded) {
		return
	}
	if raw, err := pipe.SyscallConn(); err == nil {
		rest := make([]byte, 1<<20) // the most that a pipe holds
		_ = raw.Control(func(fd uintptr) {
			if n, err := unix.Read(int(fd), rest); err == nil {
				_, _ = to.Write(rest[:n])
			}
		})
	}
}
