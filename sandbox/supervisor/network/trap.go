//go:build linux

package network

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// maxUnconnected bounds the sockets that programs have made, and have neither bound nor connected yet.
const maxUnconnected = 2048

// A trap redirects connections without any privilege, for a pod under Pod Security restricted.
//
// Seccomp hands it programs' socket and connect calls. It makes each TCP socket itself and keeps a descriptor of it,
// since a pod may not take one from another process. With that it connects the socket to the supervisor's listener,
// so the socket keeps its options and its place in an epoll set. This is no barrier: the pod's NetworkPolicy is.
type trap struct {
	calls     notifications
	own       []netip.Addr // the pod's
	namespace string

	unconnected []heldSocket // oldest first; only serve touches it

	mu       sync.Mutex                // held from a connect until its port is in toByPort
	toByPort map[uint16]netip.AddrPort // by the program's port, until the connection is accepted
}

type heldSocket struct {
	fd, family int
	link       string // what /proc shows for a descriptor of it
	maker      uint32 // a thread
}

func newTrap(onForkThread func(func() error) error) (*trap, error) {
	t := &trap{namespace: namespaceOf("self"), toByPort: map[uint16]netip.AddrPort{}}
	addresses, _ := net.InterfaceAddrs()
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			t.own = append(t.own, prefix.Addr())
		}
	}
	// A filter cannot be taken off again, so the kernel is asked first.
	err := checkNotifications()
	if err == nil {
		err = onForkThread(func() (err error) { t.calls, err = trapSocketCalls(); return err })
	}
	if err != nil {
		return nil, fmt.Errorf("trap socket calls with seccomp's user notification, as Linux 5.14 has it: %w", err)
	}
	go t.serve()
	return t, nil
}

// serve never waits for a program or a connection, since every other program would wait with it.
func (t *trap) serve() {
	blockSignals()
	for {
		call, err := t.calls.receive()
		if err != nil {
			continue // the caller has gone, or has got a signal and will call again
		}
		if call.Number == unix.SYS_SOCKET {
			t.socket(call)
		} else if socket, held := t.take(call); !held {
			t.calls.proceed(call)
		} else {
			t.connect(call, socket)
		}
	}
}

func (t *trap) socket(call notification) {
	if namespaceOf(fmt.Sprint(call.Pid)) != t.namespace { // one that a program has made for itself, or a program that hides
		t.calls.proceed(call)
		return
	}
	family, kind := int(call.Args[0]), int(call.Args[1])
	fd, err := unix.Socket(family, kind|unix.SOCK_CLOEXEC, int(call.Args[2]))
	if err != nil {
		t.calls.proceed(call) // which gives the caller an error of its own, or a socket that is not redirected
		return
	}
	if err := t.calls.giveDescriptor(call, fd, kind&unix.SOCK_CLOEXEC); err != nil {
		_ = unix.Close(fd)
		t.calls.answer(call, err)
		return
	}
	var stat unix.Stat_t
	_ = unix.Fstat(fd, &stat)
	if len(t.unconnected) == maxUnconnected {
		_ = unix.Close(t.unconnected[0].fd)
		t.unconnected = t.unconnected[1:]
	}
	t.unconnected = append(t.unconnected, heldSocket{fd, family, fmt.Sprintf("socket:[%d]", stat.Ino), call.Pid})
}

// take gives up the socket of a bind, listen or connect call. A descriptor that the trap kept any longer would keep its port open.
func (t *trap) take(call notification) (socket heldSocket, held bool) {
	if len(t.unconnected) == 0 {
		return socket, false
	}
	link, err := os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", call.Pid, int32(call.Args[0])))
	if errors.Is(err, os.ErrPermission) { // it has hidden itself since, and may mean any of its sockets
		t.unconnected = slices.DeleteFunc(t.unconnected, func(s heldSocket) bool {
			if s.maker == call.Pid {
				_ = unix.Close(s.fd)
			}
			return s.maker == call.Pid
		})
	}
	i := slices.IndexFunc(t.unconnected, func(s heldSocket) bool { return s.link == link })
	if i < 0 {
		return socket, false
	}
	socket = t.unconnected[i]
	t.unconnected = slices.Delete(t.unconnected, i, i+1)
	return socket, true
}

// connect lets all but a connect to the outside proceed.
func (t *trap) connect(call notification, socket heldSocket) {
	var to netip.AddrPort
	if call.Number == unix.SYS_CONNECT {
		to = parseSockaddr(readMemory(call.Pid, call.Args[1], min(uint32(call.Args[2]), unix.SizeofSockaddrInet6)))
	}
	if address := to.Addr(); !to.IsValid() || address.IsLoopback() && address != inferenceAddress || address.IsUnspecified() || slices.Contains(t.own, address) {
		_ = unix.Close(socket.fd)
		t.calls.proceed(call)
		return
	}
	if blocks, err := t.redirect(socket, to); blocks && errors.Is(err, unix.EINPROGRESS) {
		// On a socket that is connecting, the kernel ignores the address and waits, with the program's own timeout and signals.
		t.calls.proceed(call)
	} else {
		t.calls.answer(call, err)
	}
}

// redirect begins a connection to the listener, and lets go of the socket. It reports whether the program's socket is one that blocks.
func (t *trap) redirect(socket heldSocket, to netip.AddrPort) (blocks bool, err error) {
	var listener unix.Sockaddr = &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}, Port: redirectPort}
	if socket.family == unix.AF_INET6 {
		_ = unix.SetsockoptInt(socket.fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
		listener = &unix.SockaddrInet6{Addr: netip.AddrFrom4([4]byte{127, 0, 0, 1}).As16(), Port: redirectPort}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	defer unix.Close(socket.fd) // before anyone asks which program has it
	flags, _ := unix.FcntlInt(uintptr(socket.fd), unix.F_GETFL, 0)
	if blocks = flags&unix.O_NONBLOCK == 0; blocks {
		_ = unix.SetNonblock(socket.fd, true)
		defer func() { _ = unix.SetNonblock(socket.fd, false) }()
	}
	if err = unix.Connect(socket.fd, listener); err == nil || errors.Is(err, unix.EINPROGRESS) {
		switch from, _ := unix.Getsockname(socket.fd); from := from.(type) {
		case *unix.SockaddrInet4:
			t.toByPort[uint16(from.Port)] = to
		case *unix.SockaddrInet6:
			t.toByPort[uint16(from.Port)] = to
		}
	}
	return blocks, err
}

// destination returns the zero value for a connection that the trap did not make.
func (t *trap) destination(accepted *net.TCPConn) netip.AddrPort {
	port := accepted.RemoteAddr().(*net.TCPAddr).AddrPort().Port()
	t.mu.Lock()
	defer t.mu.Unlock()
	defer delete(t.toByPort, port)
	return t.toByPort[port]
}

func namespaceOf(process string) string {
	link, _ := os.Readlink("/proc/" + process + "/ns/net")
	return link
}

func readMemory(pid uint32, address uint64, length uint32) []byte {
	memory, err := os.Open(fmt.Sprintf("/proc/%d/mem", pid))
	if err != nil {
		return nil
	}
	defer memory.Close()
	data := make([]byte, length)
	n, _ := memory.ReadAt(data, int64(address))
	return data[:n]
}
