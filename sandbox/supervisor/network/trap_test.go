//go:build linux

package network

import (
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/seccomp"
)

// inPod reports whether this is the test's own process, which like a pod's has no capabilities. Otherwise it runs that process.
func inPod(t *testing.T, backlog string) bool {
	if os.Getenv(wayVariable) != "" {
		return true
	}
	const setUp = `ip link set lo up && cd /proc/sys/net && echo 0 >ipv4/ip_unprivileged_port_start && echo $1 >core/somaxconn &&
		exec setpriv --no-new-privs --bounding-set=-all --inh-caps=-all "$0" "$2"`
	self, _ := os.Executable()
	cmd := exec.Command("sh", "-c", setUp, self, backlog, "-test.run=^"+t.Name()+"$")
	cmd.Env = append(os.Environ(), wayVariable+"=trap")
	cmd.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return false
}

// forkThread runs its argument on one thread, as a supervisor's reaper does.
func forkThread() func(func() error) error {
	work, result := make(chan func() error), make(chan error)
	go func() {
		runtime.LockOSThread()
		for f := range work {
			result <- f()
		}
	}()
	return func(f func() error) error { work <- f; return <-result }
}

func python(script string) *exec.Cmd {
	cmd := exec.Command("python3", "-c", "import ctypes, errno, os, signal, socket, struct, sys, threading\nsignal.alarm(100)\n"+script)
	cmd.Stderr = os.Stderr
	return cmd
}

func tellDestinations(n *Network) {
	for conn, err := n.Accept(); err == nil; conn, err = n.Accept() {
		_, _ = io.WriteString(conn, conn.(*Conn).To)
		_ = conn.Close()
	}
}

func TestTrapFollowsSocketsAndLetsGoOfThem(t *testing.T) {
	if !inPod(t, "4096") {
		return
	}
	fork := forkThread()
	n, err := Listen(fork)
	if err != nil {
		t.Fatal(err)
	}
	go tellDestinations(n)
	if err := fork(python(`
def arrives(s, port):
    s.connect(("11.1.2.3", port)); assert os.get_blocking(s.fileno())
    assert s.recv(99) == b"11.1.2.3:%d" % port
def child(work):
    if not (pid := os.fork()): work(); os._exit(0)
    return lambda: os.waitpid(pid, 0)[1] == 0 or sys.exit("the child failed")

s = socket.socket(); child(lambda: arrives(s, 1))()
s = socket.socket(); arrives(s.dup(), 2)
assert s.connect_ex(("11.1.2.3", 2)) == errno.EISCONN
here, there = socket.socketpair()
wait = child(lambda: arrives(socket.socket(fileno=socket.recv_fds(there, 1, 1)[1][0]), 3))
s = socket.socket(); socket.send_fds(here, [b"x"], [s.fileno()]); s.close(); wait()

for _ in range(3000): socket.socket().close()
arrives(socket.socket(), 4)

server = socket.create_server(("127.0.0.1", 0))
try: socket.socket().sendto(b"x", socket.MSG_FASTOPEN, server.getsockname()); assert False
except OSError as e: assert e.errno == errno.EOPNOTSUPP, e

# A socket that is bound first is not redirected, and this namespace has no route.
s = socket.socket(); s.bind(("", 0)); assert s.connect_ex(("11.1.2.3", 5)) == errno.ENETUNREACH

# As ssh-agent does, it hides from other processes. What it closes is still closed.
s = socket.socket(); ctypes.CDLL(None).prctl(4, 0, 0, 0, 0)
s.connect(server.getsockname()); s.close(); assert server.accept()[0].recv(1) == b""
`).Run); err != nil {
		t.Fatal(err)
	}
}

func TestTrapServesOthersWhileItsBacklogIsFull(t *testing.T) {
	if !inPod(t, "1") {
		return
	}
	fork := forkThread()
	n, err := Listen(fork)
	if err != nil {
		t.Fatal(err)
	}
	cmd := python(`
queued = [socket.create_connection(("11.1.2.3", 1)) for _ in range(2)]
s = socket.socket(); s.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", 0, 1000))
assert s.connect_ex(("11.1.2.3", 2)) in (errno.EINPROGRESS, errno.EALREADY); s.close()

s = socket.socket(); waiting = threading.Thread(target=s.connect, args=[("11.1.2.3", 3)]); waiting.start()
while not s.getsockname()[1]: pass
socket.create_server(("127.0.0.1", 0))
print(flush=True)
waiting.join(); assert s.recv(99) == b"11.1.2.3:3"
`)
	full, _ := cmd.StdoutPipe()
	if err := fork(cmd.Start); err != nil {
		t.Fatal(err)
	}
	_, _ = full.Read(make([]byte, 1))
	go tellDestinations(n)
	if err := cmd.Wait(); err != nil {
		t.Fatal(err)
	}
}

// Linux 5.0 to 5.13 takes the filter, and refuses the answer to a socket call.
func TestNoTrapOnAKernelThatCannotAnswer(t *testing.T) {
	if !inPod(t, "4096") {
		return
	}
	refuse := append(append([]bpf.Instruction{seccomp.Argument(1)}, seccomp.If(unix.SECCOMP_IOCTL_NOTIF_ADDFD, seccomp.Fail(unix.EINVAL))...), seccomp.Allow)
	if _, err := seccomp.Install(append(append(seccomp.Start(seccomp.Allow), seccomp.If(unix.SYS_IOCTL, refuse...)...), seccomp.Allow), unix.SECCOMP_FILTER_FLAG_TSYNC); err != nil {
		t.Fatal(err)
	}
	fork := forkThread()
	if _, err := Listen(fork); err == nil {
		t.Error("it uses the trap")
	}
	if err := fork(python(`own = socket.create_server(("127.0.0.1", 13129)); socket.create_connection(own.getsockname())`).Run); err != nil {
		t.Fatal(err)
	}
	resolver := net.Resolver{PreferGo: true}
	resolver.Dial = func(_ context.Context, network, _ string) (net.Conn, error) { return net.Dial(network, "127.0.0.1:53") }
	if found, err := resolver.LookupHost(t.Context(), "db.corp.test."); err == nil {
		t.Errorf("a name leads to %s, where nothing answers", found)
	}
}
