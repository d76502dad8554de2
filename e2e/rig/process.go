//go:build linux

package rig

import (
	"bytes"
	"io"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Timeout bounds every wait. It only ends a test that has already failed.
const Timeout = 2 * time.Minute

// Output collects a stream that is read while it is written.
type Output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}

func (o *Output) contains(text string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return bytes.Contains(o.text.Bytes(), []byte(text))
}

// Process is a running program, killed at the end of its test.
type Process struct {
	Stdin          io.WriteCloser
	Stdout, Stderr Output

	t    testing.TB
	cmd  *exec.Cmd
	done chan struct{}
}

// Result is a finished program's output and exit status.
type Result struct {
	Stdout, Stderr string
	Status         int

	t       testing.TB
	command string
}

// Spawn starts cmd in a process group of its own. Its stdin stays open, unless cmd brings one.
func Spawn(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, done: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &p.Stdout, &p.Stderr, time.Second
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setsid = true
	var err error
	if cmd.Stdin == nil {
		p.Stdin, err = cmd.StdinPipe()
		Check(t, err)
	}
	Check(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(p.done)
	}()
	t.Cleanup(func() {
		if p.Running() {
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		}
		<-p.done
	})
	return p
}

// Run runs cmd to its end, with empty input unless it brings some.
func Run(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	if cmd.Stdin == nil {
		cmd.Stdin = strings.NewReader("")
	}
	return Spawn(t, cmd).Wait()
}

// Running reports whether the program has not ended yet.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// PID is the program's process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Signal signals the program alone.
func (p *Process) Signal(signal syscall.Signal) { _ = p.cmd.Process.Signal(signal) }

// Type writes to the program's stdin.
func (p *Process) Type(text string) {
	p.t.Helper()
	_, err := io.WriteString(p.Stdin, text)
	Check(p.t, err)
}

// Expect waits until either output holds text.
func (p *Process) Expect(text string) *Process {
	p.t.Helper()
	for began := time.Now(); ; backOff(began, 5*time.Millisecond) {
		running := p.Running()
		if p.Stdout.contains(text) || p.Stderr.contains(text) {
			return p
		} else if !running || time.Since(began) > Timeout {
			p.t.Fatalf("%s never printed %q\nstdout: %s\nstderr: %s", p.cmd, text, &p.Stdout, &p.Stderr)
		}
	}
}

// Wait waits for the program's end.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Timeout):
		p.t.Fatalf("%s did not end\nstdout: %s\nstderr: %s", p.cmd, &p.Stdout, &p.Stderr)
	}
	return Result{p.Stdout.String(), p.Stderr.String(), p.cmd.ProcessState.ExitCode(), p.t, p.cmd.String()}
}

func (r Result) fail(want string) {
	r.t.Helper()
	r.t.Fatalf("%s\nwant %s, got status %d\nstdout: %s\nstderr: %s", r.command, want, r.Status, r.Stdout, r.Stderr)
}

// OK requires success, and returns stdout without surrounding space.
func (r Result) OK() string {
	r.t.Helper()
	if r.Status != 0 {
		r.fail("success")
	}
	return strings.TrimSpace(r.Stdout)
}

// Prints requires success and exactly that output, space around it aside.
func (r Result) Prints(want string) Result {
	r.t.Helper()
	if r.OK() != want {
		r.fail("the output " + want)
	}
	return r
}

// Says requires each text on stderr.
func (r Result) Says(texts ...string) Result {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(r.Stderr, text) {
			r.fail("on stderr " + text)
		}
	}
	return r
}

// Fails requires that status, and each text on stderr.
func (r Result) Fails(status int, texts ...string) Result {
	r.t.Helper()
	if r.Status != status {
		r.fail("another status")
	}
	return r.Says(texts...)
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits for a condition that has no event to wait on.
func Eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !Poll(condition) {
		t.Fatalf("never saw that %s", what)
	}
}

// Poll reports whether condition becomes true within Timeout.
func Poll(condition func() bool) bool {
	for began := time.Now(); !condition(); backOff(began, 50*time.Millisecond) {
		if time.Since(began) > Timeout {
			return false
		}
	}
	return true
}

// backOff sleeps for least at first, and for up to ten times that as the wait goes on.
// A check often costs a login, and so a fixed short pause would keep a processor busy.
func backOff(began time.Time, least time.Duration) {
	time.Sleep(min(max(least, time.Since(began)/3), 10*least))
}
