package inpod

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	// Most plugins drop what they deny, so a timeout counts as a refusal. One lost packet must not, so it takes several in a row.
	dialTimeout  = 300 * time.Millisecond
	blockedDials = 3
	dialPause    = 5 * time.Millisecond
)

// probeDial reports whether target accepts a connection. It returns an error if it could not try.
//
// A firewall on the pod's own node refuses while connect(2) still runs. Linux then only records
// the error, and fails the connection a second later, so this reads SO_ERROR where net.Dial would wait.
func probeDial(target netip.AddrPort) (open bool, err error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: target.Addr().As16(), Port: int(target.Port())})
	if target.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: target.Addr().As4(), Port: int(target.Port())}
	}
	socket, err := unix.Socket(family, unix.SOCK_STREAM, 0)
	if err != nil {
		return false, err
	}
	defer unix.Close(socket)
	if err := unix.SetNonblock(socket, true); err != nil {
		return false, err
	}
	if err := unix.Connect(socket, address); err != nil && !errors.Is(err, unix.EINPROGRESS) && !errors.Is(err, unix.EINTR) {
		return false, nil
	}
	// The last poll comes after the deadline, so that a process that got no CPU time does not mistake that for a timeout.
	for deadline, late := time.Now().Add(dialTimeout), false; !late; {
		late = time.Now().After(deadline)
		const milliseconds = 1
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(socket), Events: unix.POLLOUT}}, milliseconds)
		if failure, err := unix.GetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_ERROR); err != nil || failure != 0 {
			return false, err
		} else if ready > 0 {
			return true, nil
		}
	}
	return false, nil
}

// dialUntil reports whether that many dials in a row had the wanted result. Nothing announces a change to a pod's firewall.
func dialUntil(address string, want bool, times int) (bool, error) {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return false, err
	}
	for deadline, streak := time.Now().Add(podproto.PolicyTimeout), 0; time.Now().Before(deadline); {
		open, err := probeDial(target)
		if err != nil {
			return false, err
		} else if open != want {
			streak = 0
			time.Sleep(dialPause)
		} else if streak++; streak == times {
			return true, nil
		}
	}
	return false, nil
}

// AwaitReach returns once the probe target accepts a connection.
func AwaitReach(target string) error {
	reached, err := dialUntil(target, true, 1)
	if err == nil && !reached {
		return errors.New("the probe pod could not connect to the probe target, although its NetworkPolicy allows that")
	}
	return err
}

// AwaitBlocked returns once the probe target accepts no connections. That proves that a
// policy is enforced only if the caller finds the target still alive afterwards.
func AwaitBlocked(target string) error {
	blocked, err := dialUntil(target, false, blockedDials)
	if err == nil && !blocked {
		return podproto.ErrNotConfined
	}
	return err
}
