//go:build linux

package machine

import (
	"errors"
	"runtime"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

type capabilitySets [2]unix.CapUserData

var capabilityHeader = unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}

func setsOf(permitted, effective []uintptr) (sets capabilitySets) {
	for _, capability := range permitted {
		sets[capability/32].Permitted |= 1 << (capability % 32)
	}
	for _, capability := range effective {
		sets[capability/32].Effective |= 1 << (capability % 32)
	}
	return sets
}

// setCapabilities applies to the calling thread.
func setCapabilities(permitted, effective []uintptr) error {
	sets, header := setsOf(permitted, effective), capabilityHeader
	return unix.Capset(&header, &sets[0])
}

// setAllCapabilities applies to every thread. It leaves none inheritable, so no program that is started gets one.
func setAllCapabilities(permitted, effective []uintptr) error {
	sets, header := setsOf(permitted, effective), capabilityHeader
	if _, _, errno := syscall.AllThreadsSyscall(unix.SYS_CAPSET, uintptr(unsafe.Pointer(&header)), uintptr(unsafe.Pointer(&sets)), 0); errno != 0 {
		return errno
	}
	return nil
}

// usePermitted makes all of the calling thread's capabilities effective, which a change of its ids may have undone.
func usePermitted() error { return useEffective(nil) }

// useOnly leaves the calling thread one effective capability. The others stay permitted.
func useOnly(capability uintptr) error { return useEffective(new(setsOf(nil, []uintptr{capability}))) }

func useEffective(only *capabilitySets) error {
	var sets capabilitySets
	header := capabilityHeader
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return err
	}
	for i := range sets {
		if sets[i].Effective = sets[i].Permitted; only != nil {
			sets[i].Effective = only[i].Effective
		}
	}
	return unix.Capset(&header, &sets[0])
}

// becomeKeepingCapabilities changes the uid of the calling thread alone.
func becomeKeepingCapabilities(uid int) error {
	if err := unix.Prctl(unix.PR_SET_KEEPCAPS, 1, 0, 0, 0); err != nil {
		return err
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_SETRESUID, uintptr(uid), uintptr(uid), uintptr(uid)); errno != 0 {
		return errno
	}
	return usePermitted()
}

// asFileOwner runs work on a thread of its own, which has every permitted capability, and whose new files belong to id.
func asFileOwner(id int, work func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread ends with this goroutine
		err := errors.Join(usePermitted(), unix.Setfsgid(id), unix.Setfsuid(id), usePermitted())
		if now, _ := unix.SetfsuidRetUid(-1); err == nil && uint32(now) != uint32(id) { // the call itself reports no failure
			err = unix.EPERM
		}
		if err == nil {
			err = work()
		}
		// The thread lives on for a moment, and Go aborts if a change of all threads' ids fails on one.
		result <- errors.Join(err, usePermitted())
	}()
	return <-result
}
