//go:build linux

package reaper_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newReaper(t *testing.T, maxProcs uint64) *reaper.Reaper {
	t.Helper()
	r, err := reaper.New(maxProcs)
	check(t, err)
	t.Cleanup(r.Close)
	return r
}

func bash(script string) reaper.Command {
	return reaper.Command{Path: "/bin/bash", Args: []string{"bash", "-c", script}, Env: []string{"PATH=/usr/bin:/bin"}}
}

// start returns a process with its stdin and stdout.
func start(t *testing.T, r *reaper.Reaper, cmd reaper.Command) (*reaper.Process, io.Closer, *bufio.Reader) {
	t.Helper()
	var stdin, stdout *os.File
	var err error
	cmd.Stdin, stdin, err = os.Pipe()
	check(t, err)
	stdout, cmd.Stdout, err = os.Pipe()
	check(t, err)
	t.Cleanup(func() { _, _ = stdin.Close(), stdout.Close() })
	p, err := r.Start(cmd)
	check(t, errors.Join(err, cmd.Stdin.Close(), cmd.Stdout.Close()))
	return p, stdin, bufio.NewReader(stdout)
}

func expectOutput(t *testing.T, r *reaper.Reaper, cmd reaper.Command, want string) {
	t.Helper()
	_, stdin, stdout := start(t, r, cmd)
	check(t, stdin.Close())
	got, err := io.ReadAll(stdout)
	check(t, err)
	if got := strings.Join(strings.Fields(string(got)), " "); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachStatusReachesItsStarter(t *testing.T) {
	r := newReaper(t, 0)
	var all sync.WaitGroup
	for code := range 200 {
		all.Go(func() {
			if _, err := r.Start(reaper.Command{Path: "/absent"}); !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("a missing program gave %v", err)
			}
			if p, err := r.Start(bash(fmt.Sprint("exit ", code))); err != nil {
				t.Error(err)
			} else if got := p.Wait().ExitStatus(); got != code {
				t.Errorf("got status %d, want %d", got, code)
			}
		})
	}
	all.Wait()
}

func TestOrphansAreCollected(t *testing.T) {
	r := newReaper(t, 0)
	parent, stdin, stdout := start(t, r, bash("cat <&0 & echo $!"))
	var orphan int
	_, err := fmt.Fscan(stdout, &orphan)
	check(t, err)
	parent.Wait()
	expectOutput(t, r, bash(fmt.Sprintf("grep PPid /proc/%d/status", orphan)), fmt.Sprint("PPid: ", os.Getpid()))
	check(t, stdin.Close())
	for unix.Kill(orphan, 0) == nil { // A zombie still answers.
		runtime.Gosched()
	}
}

func TestSignal(t *testing.T) {
	p, _, stdout := start(t, newReaper(t, 0), bash("cat <&0 & echo; wait"))
	_, err := stdout.ReadString('\n')
	check(t, err)
	check(t, p.Signal(syscall.SIGKILL))
	_, err = io.ReadAll(stdout) // It ends once the whole group has.
	check(t, err)
	if got := p.Wait().Signal(); got != syscall.SIGKILL {
		t.Errorf("ended by %v", got)
	}
	if err := p.Signal(syscall.SIGKILL); !errors.Is(err, os.ErrProcessDone) {
		t.Errorf("a signal after the end gave %v", err)
	}
}

func TestProcessLimit(t *testing.T) {
	expectOutput(t, newReaper(t, 777), bash("read; ulimit -Su; ulimit -Hu"), "777 777")
}

func TestAChildIsKilledFirstWhenMemoryRunsOut(t *testing.T) {
	expectOutput(t, newReaper(t, 0), bash("read; cat /proc/self/oom_score_adj"), "1000")
}

func TestChildInheritsNoSignalState(t *testing.T) {
	r := newReaper(t, 0)
	signal.Ignore(syscall.SIGHUP, syscall.SIGTTOU, syscall.SIGPIPE)
	// The C libraries' own, which Go cannot catch. What make starts has the first ignored.
	for _, reserved := range []uintptr{32, 34} {
		ignore := [4]uint64{1}
		if _, _, errno := unix.RawSyscall6(unix.SYS_RT_SIGACTION, reserved, uintptr(unsafe.Pointer(&ignore)), 0, 8, 0, 0); errno != 0 {
			t.Fatal(errno)
		}
	}
	runtime.LockOSThread() // Never unlocked, so the thread ends with the test.
	var blocked unix.Sigset_t
	blocked.Val[0] = 1 << (unix.SIGUSR1 - 1)
	check(t, unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, nil))
	grep := reaper.Command{Path: "/bin/grep", Args: []string{"grep", "-E", "^Sig(Blk|Ign)", "/proc/self/status"}}
	expectOutput(t, r, grep, "SigBlk: 0000000000000000 SigIgn: 0000000000000000")
}

func TestChildInheritsNoDescriptor(t *testing.T) {
	stray, err := unix.Open(os.DevNull, unix.O_RDONLY, 0)
	check(t, err)
	defer func() { _ = unix.Close(stray) }()
	expectOutput(t, newReaper(t, 0), bash("ls /proc/$$/fd; true"), "0 1 2")
}

func TestOneReaperAtATime(t *testing.T) {
	r := newReaper(t, 0)
	if _, err := reaper.New(0); err == nil {
		t.Error("a second reaper started")
	}
	r.Close()
	if _, err := r.Start(bash("true")); !errors.Is(err, reaper.ErrClosed) {
		t.Errorf("Start after Close gave %v", err)
	}
}
