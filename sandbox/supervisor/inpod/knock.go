package inpod

import (
	"errors"
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// PolicyPatience is how long a change of NetworkPolicy gets to take hold.
	PolicyPatience = 20 * time.Second
	// Most plugins drop what they deny, so silence counts as a refusal, but not one lost packet.
	knockTimeout  = 300 * time.Millisecond
	knocksBlocked = 3
	knockPause    = 5 * time.Millisecond
)

// ErrOpen means that the witness stayed within reach.
var ErrOpen = errors.New("the pod's NetworkPolicy did not take hold")

// knock reports whether the witness takes a connection. Its error is for a knock that could not be tried.
//
// A firewall on the pod's own node refuses while connect(2) still runs. Linux then only notes
// the error, and fails the connection a second later, so this reads the note where net.Dial would wait.
func knock(witness netip.AddrPort) (open bool, err error) {
	family, address := unix.AF_INET6, unix.Sockaddr(&unix.SockaddrInet6{Addr: witness.Addr().As16(), Port: int(witness.Port())})
	if witness.Addr().Is4() {
		family, address = unix.AF_INET, &unix.SockaddrInet4{Addr: witness.Addr().As4(), Port: int(witness.Port())}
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
	// The last look comes after the deadline, so that a process that was kept off the CPU does not take that for silence.
	for deadline, late := time.Now().Add(knockTimeout), false; !late; {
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

// knockUntil reports whether so many knocks in a row came out as wanted. Nothing announces a change to a pod's firewall.
func knockUntil(address string, want bool, times int) (bool, error) {
	witness, err := netip.ParseAddrPort(address)
	if err != nil {
		return false, err
	}
	for deadline, streak := time.Now().Add(PolicyPatience), 0; time.Now().Before(deadline); {
		open, err := knock(witness)
		if err != nil {
			return false, err
		} else if open != want {
			streak = 0
			time.Sleep(knockPause)
		} else if streak++; streak == times {
			return true, nil
		}
	}
	return false, nil
}

// AwaitReach returns once the witness takes a connection.
func AwaitReach(witness string) error {
	reached, err := knockUntil(witness, true, 1)
	if err == nil && !reached {
		return errors.New("a pod that its NetworkPolicy allows to reach the witness could not reach it")
	}
	return err
}

// AwaitBlocked returns once the witness takes no connections. That shows a
// policy at work only to a caller who finds the witness alive afterwards.
func AwaitBlocked(witness string) error {
	blocked, err := knockUntil(witness, false, knocksBlocked)
	if err == nil && !blocked {
		return ErrOpen
	}
	return err
}
