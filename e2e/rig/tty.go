//go:build linux

package rig

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/charmbracelet/x/vt"
	"github.com/creack/pty"
)

// TTY is a program in a terminal emulator.
type TTY struct {
	t      testing.TB
	cmd    *exec.Cmd
	master *os.File
	done   chan struct{} // closed once the program has ended and all its output shows

	mu       sync.Mutex
	emulator *vt.Emulator
}

// NewTTY starts cmd in a window of that size.
func NewTTY(t testing.TB, cmd *exec.Cmd, cols, rows int) *TTY {
	t.Helper()
	cmd.Env = append(cmd.Environ(), "TERM=xterm-256color")
	master, err := pty.StartWithSize(cmd, &pty.Winsize{Cols: uint16(cols), Rows: uint16(rows)})
	Check(t, err)
	tty := &TTY{t: t, cmd: cmd, master: master, done: make(chan struct{}), emulator: vt.NewEmulator(cols, rows)}
	go func() { _, _ = io.Copy(master, tty.emulator) }()
	go func() {
		defer close(tty.done)
		_, _ = io.Copy(tty, master)
		_ = cmd.Wait()
	}()
	t.Cleanup(func() {
		tty.Signal(syscall.SIGKILL)
		<-tty.done
		_, _ = master.Close(), tty.emulator.InputPipe().(io.Closer).Close()
	})
	return tty
}

// Write takes the program's output.
func (tty *TTY) Write(p []byte) (int, error) {
	tty.mu.Lock()
	defer tty.mu.Unlock()
	return tty.emulator.Write(p)
}

// Look reads the emulator.
func Look[T any](tty *TTY, read func(*vt.Emulator) T) T {
	tty.mu.Lock()
	defer tty.mu.Unlock()
	return read(tty.emulator)
}

// Type sends keys.
func (tty *TTY) Type(keys string) *TTY {
	tty.t.Helper()
	_, err := tty.master.WriteString(keys)
	Check(tty.t, err)
	return tty
}

// Resize changes the window's size.
func (tty *TTY) Resize(cols, rows int) {
	tty.t.Helper()
	Check(tty.t, Look(tty, func(e *vt.Emulator) error {
		e.Resize(cols, rows)
		return pty.Setsize(tty.master, &pty.Winsize{Cols: uint16(cols), Rows: uint16(rows)})
	}))
}

// Signal signals the program.
func (tty *TTY) Signal(signal syscall.Signal) { _ = tty.cmd.Process.Signal(signal) }

// Expect waits until the screen shows text.
func (tty *TTY) Expect(text string) *TTY {
	tty.t.Helper()
	for began, ended := time.Now(), false; !strings.Contains(Look(tty, (*vt.Emulator).String), text); {
		if ended || time.Since(began) > Timeout {
			tty.t.Fatalf("the screen never showed %q:\n%s", text, Look(tty, (*vt.Emulator).String))
		}
		select {
		case <-tty.done:
			ended = true
		default:
			backOff(began, 10*time.Millisecond)
		}
	}
	return tty
}

// Exits waits for the program's end, and requires that status.
func (tty *TTY) Exits(status int) {
	tty.t.Helper()
	select {
	case <-tty.done:
		if tty.cmd.ProcessState.ExitCode() == status {
			return
		}
	case <-time.After(Timeout):
	}
	tty.t.Fatalf("%s did not exit with %d:\n%s", tty.cmd, status, Look(tty, (*vt.Emulator).String))
}
