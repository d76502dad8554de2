//go:build linux

package network

import (
	"errors"
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/seccomp"
)

// The layouts of linux/seccomp.h.
type (
	notification struct {
		ID     uint64
		Pid, _ uint32
		Number int32
		_      uint32
		_      uint64
		Args   [6]uint64
	}
	response struct {
		ID    uint64
		_     int64
		Error int32
		Flags uint32
	}
	newDescriptor struct {
		ID                        uint64
		Flags, Source, _, FDFlags uint32
	}
)

// notifications is the descriptor on which seccomp_unotify(2) hands over trapped calls.
type notifications uintptr

// trapSocketCalls applies to the calling thread, and to the processes that it starts.
func trapSocketCalls() (notifications, error) {
	notify, allow := bpf.RetConstant{Val: unix.SECCOMP_RET_USER_NOTIF}, seccomp.Allow
	const typeMask = 0xf // the rest are flags
	stream := append([]bpf.Instruction{seccomp.Argument(1), bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: typeMask}}, append(seccomp.If(unix.SOCK_STREAM, notify), allow)...)
	socket := append([]bpf.Instruction{seccomp.Argument(0)}, append(seccomp.If(unix.AF_INET, stream...), append(seccomp.If(unix.AF_INET6, stream...), allow)...)...)
	program := append(seccomp.Start(allow), seccomp.If(unix.SYS_SOCKET, socket...)...)
	for _, number := range []uint32{unix.SYS_CONNECT, unix.SYS_BIND, unix.SYS_LISTEN} {
		program = append(program, seccomp.If(number, notify)...)
	}
	// TCP Fast Open would connect without a connect. Programs get the answer of a kernel that has it turned off.
	for _, send := range []struct{ number, flags uint32 }{{unix.SYS_SENDTO, 3}, {unix.SYS_SENDMSG, 2}, {unix.SYS_SENDMMSG, 3}} {
		fastOpen := bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: unix.MSG_FASTOPEN, SkipFalse: 1}
		program = append(program, seccomp.If(send.number, seccomp.Argument(send.flags), fastOpen, seccomp.Fail(unix.EOPNOTSUPP), allow)...)
	}
	program = append(program, allow)
	// With the second flag, of Linux 5.19, a signal cannot make a program repeat a connect that the trap has begun.
	fd, err := seccomp.Install(program, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER|unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV)
	if errors.Is(err, unix.EINVAL) {
		fd, err = seccomp.Install(program, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)
	}
	if err == nil { // from Linux 6.6, a call and its answer stay on one processor
		_ = unix.IoctlSetInt(int(fd), unix.SECCOMP_IOCTL_NOTIF_SET_FLAGS, unix.SECCOMP_USER_NOTIF_FD_SYNC_WAKE_UP)
	}
	return notifications(fd), err
}

// checkNotifications fails on a kernel that would take the trap's filter, but not its answers. The newest of those is giveDescriptor.
func checkNotifications() error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the filter ends with this goroutine's thread
		fd, err := seccomp.Install([]bpf.Instruction{seccomp.Allow}, unix.SECCOMP_FILTER_FLAG_NEW_LISTENER)
		if err == nil {
			if err = notifications(fd).giveDescriptor(notification{}, int(fd), 0); errors.Is(err, unix.ENOENT) { // there is no such call
				err = nil
			}
			_ = unix.Close(int(fd))
		}
		result <- err
	}()
	return <-result
}

// blockSignals gives the calling goroutine a thread that no signal interrupts. An interrupted giveDescriptor would end its call with 0.
func blockSignals() {
	runtime.LockOSThread()
	var all unix.Sigset_t
	for i := range all.Val {
		all.Val[i] = ^all.Val[i]
	}
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &all, nil)
}

func (n notifications) ioctl(request uintptr, argument unsafe.Pointer) error {
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(n), request, uintptr(argument)); errno != 0 {
		return errno
	}
	return nil
}

func (n notifications) receive() (call notification, err error) {
	err = n.ioctl(unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call))
	return call, err
}

// proceed has the kernel run the call as it was made.
func (n notifications) proceed(call notification) {
	n.send(response{ID: call.ID, Flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE})
}

// answer ends the call with result's errno, or with 0.
func (n notifications) answer(call notification, result error) {
	errno, _ := errors.AsType[unix.Errno](result)
	n.send(response{ID: call.ID, Error: -int32(errno)})
}

// send fails only if the caller has gone.
func (n notifications) send(r response) {
	_ = n.ioctl(unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&r))
}

// giveDescriptor ends the call with a copy of fd in the caller's process.
func (n notifications) giveDescriptor(call notification, fd, flags int) error {
	return n.ioctl(unix.SECCOMP_IOCTL_NOTIF_ADDFD, unsafe.Pointer(&newDescriptor{ID: call.ID, Flags: unix.SECCOMP_ADDFD_FLAG_SEND, Source: uint32(fd), FDFlags: uint32(flags)}))
}
