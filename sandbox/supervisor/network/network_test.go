//go:build linux

package network

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// client gets each connection's destination back from the listener, with what it sent before its half-close.
const client = `
import errno, os, select, socket, threading
def talk(s):
    s.sendall(b" hello"); s.shutdown(socket.SHUT_WR)
    return s.makefile().read()
def expect(got, want): assert got == want, (got, want)
def lookup(name):
    s = socket.socket(socket.AF_INET, socket.SOCK_DGRAM); s.settimeout(60)
    s.sendto(b"\0\1\1\0\0\1\0\0\0\0\0\0" + b"".join(bytes([len(l)]) + l.encode() for l in name.split(".")) + b"\0\0\1\0\1", (os.environ["RESOLVER"], 53))
    return socket.inet_ntoa(s.recv(512)[-4:])
db = lookup("db.corp.test")

own = socket.create_server(("0.0.0.0", 5432))  # the same port, which must not get the connection
expect(talk(socket.create_connection((db, 5432))), "db.corp.test:5432 hello")
expect(talk(socket.create_connection(("11.1.2.3", 22))), "11.1.2.3:22 hello")
expect(talk(socket.create_connection(("127.0.73.1", 80))), "inference.local:80 hello")
local = socket.create_connection(("127.0.0.1", 5432)); own.accept()[0].sendall(b"own"); expect(local.recv(3), b"own")

if os.path.exists("/proc/net/if_inet6"):  # as Java connects
    s = socket.socket(socket.AF_INET6); s.connect(("::ffff:" + db, 443)); expect(talk(s), "db.corp.test:443 hello")

# As nginx and Netty do: options and epoll come before a connect that does not block.
s = socket.socket(); s.setblocking(False); s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
ready = select.epoll(); ready.register(s, select.EPOLLOUT)
assert s.connect_ex((db, 6379)) in (0, errno.EINPROGRESS)
expect(ready.poll(60), [(s.fileno(), select.EPOLLOUT)]); expect(s.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY), 1)
assert not os.get_inheritable(s.fileno())
s.setblocking(True); expect(talk(s), "db.corp.test:6379 hello")

probe = socket.socket(); probe.bind(("127.0.0.1", 0)); port = probe.getsockname()[1]; probe.close()
socket.socket().bind(("127.0.0.1", port))  # a closed socket frees its port

got = {}
threads = [threading.Thread(target=lambda p=p: got.update({p: talk(socket.create_connection((db, p)))})) for p in range(1000, 1300)]
[t.start() for t in threads]; [t.join() for t in threads]
expect(got, {p: f"db.corp.test:{p} hello" for p in range(1000, 1300)})

if os.environ["RESOLVER"] != "127.0.0.1":
    try: socket.socket(socket.AF_INET, socket.SOCK_DGRAM).sendto(b"quic", (db, 443)); assert False, "UDP was sent"
    except PermissionError: pass
`

const wayVariable = "POSTERN_TEST_NETWORK"

// Each way runs in new namespaces, which have nothing but loopback.
func TestPlainConnectionsArriveWithTheirDestination(t *testing.T) {
	if way := os.Getenv(wayVariable); way != "" {
		if err := runClient(way == "trap"); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, way := range []string{"redirect", "trap"} {
		t.Run(way, func(t *testing.T) {
			cmd := exec.Command("/proc/self/exe", "-test.run=^TestPlainConnections")
			cmd.Env = append(os.Environ(), wayVariable+"="+way)
			cmd.SysProcAttr = &syscall.SysProcAttr{
				Cloneflags:  unix.CLONE_NEWUSER | unix.CLONE_NEWNET | unix.CLONE_NEWUTS,
				UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}, GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
			}
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%v\n%s", err, out)
			}
		})
	}
}

func runClient(trapped bool) error {
	runtime.LockOSThread() // it is the fork thread
	setUp, resolver := func() error { return SetUp("api") }, strings.Fields(ResolvConf)[1]
	if trapped {
		setUp, resolver = exec.Command("ip", "link", "set", "lo", "up").Run, "127.0.0.1"
	}
	if err := setUp(); err != nil {
		return err
	}
	// The listeners are made on another thread, as in a supervisor.
	prepare, prepared, listening := make(chan func() error, 1), make(chan error), make(chan error)
	go func() {
		n, err := Listen(func(f func() error) error { prepare <- f; return <-prepared })
		close(prepare)
		for listening <- err; err == nil; {
			var conn net.Conn
			if conn, err = n.Accept(); err == nil {
				go func() {
					defer conn.Close()
					_, _ = io.WriteString(conn, conn.(*Conn).To) // the server speaks first
					_, _ = io.Copy(conn, struct{ io.Reader }{conn})
				}()
			}
		}
	}()
	f, usesTrap := <-prepare
	if usesTrap {
		prepared <- f()
	}
	if err := <-listening; err != nil || usesTrap != trapped {
		return errors.Join(err, fmt.Errorf("it uses the trap: %v", usesTrap))
	}
	python := exec.Command("python3", "-c", client)
	python.Env, python.Stdout, python.Stderr = append(os.Environ(), "RESOLVER="+resolver), os.Stdout, os.Stderr
	return python.Run()
}
