//go:build linux

package jail

import (
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// refused are the calls that reach beyond the namespaces, or open parts of the
// kernel with a record of privilege escalations. ptrace stays, for debuggers.
var refused = []uint32{
	unix.SYS_SETNS, unix.SYS_MOUNT, unix.SYS_UMOUNT2, unix.SYS_PIVOT_ROOT, unix.SYS_CHROOT,
	unix.SYS_OPEN_TREE, unix.SYS_MOVE_MOUNT, unix.SYS_FSOPEN, unix.SYS_FSCONFIG, unix.SYS_FSMOUNT, unix.SYS_FSPICK, unix.SYS_MOUNT_SETATTR,
	unix.SYS_OPEN_BY_HANDLE_AT, unix.SYS_FANOTIFY_INIT, unix.SYS_QUOTACTL, unix.SYS_QUOTACTL_FD,
	unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_KEYCTL, // the gateway's session keyring is inherited
	unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN, unix.SYS_USERFAULTFD, unix.SYS_SYSLOG,
	unix.SYS_INIT_MODULE, unix.SYS_FINIT_MODULE, unix.SYS_DELETE_MODULE, unix.SYS_KEXEC_LOAD, unix.SYS_KEXEC_FILE_LOAD,
	unix.SYS_REBOOT, unix.SYS_SWAPON, unix.SYS_SWAPOFF, unix.SYS_ACCT,
}

// absent get ENOSYS, on which libraries fall back. Their arguments are in
// memory, where a filter cannot see them.
var absent = []uint32{unix.SYS_CLONE3, unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER}

// A network namespace confines these families. Others, such as AF_VSOCK, lead out of it.
var families = []uint32{unix.AF_UNIX, unix.AF_INET, unix.AF_INET6, unix.AF_NETLINK}

const newNamespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWNET |
	unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP

// Offsets into struct seccomp_data. Both supported architectures are little-endian.
const offsetNumber, offsetArch, offsetFirstArgument = 0, 4, 16

var auditArch = map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}

// program is written out here because go-seccomp-bpf gives a foreign ABI the
// default action, which would let `int 0x80` bypass a deny list.
func program() []bpf.Instruction {
	fail := func(errno unix.Errno) bpf.Instruction {
		return bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(errno)}
	}
	allow := bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}
	load := func(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }
	var p []bpf.Instruction
	// A block must end in a return.
	when := func(test bpf.JumpTest, value uint32, block ...bpf.Instruction) []bpf.Instruction {
		return append([]bpf.Instruction{bpf.JumpIf{Cond: test, Val: value, SkipFalse: uint8(len(block))}}, block...)
	}

	p = append(p, load(offsetArch))
	p = append(p, when(bpf.JumpNotEqual, auditArch[runtime.GOARCH], fail(unix.ENOSYS))...)
	p = append(p, load(offsetNumber))
	p = append(p, when(bpf.JumpGreaterOrEqual, 0x40000000, fail(unix.ENOSYS))...) // the x32 ABI
	for _, number := range refused {
		p = append(p, when(bpf.JumpEqual, number, fail(unix.EPERM))...)
	}
	for _, number := range absent {
		p = append(p, when(bpf.JumpEqual, number, fail(unix.ENOSYS))...)
	}

	flags := append([]bpf.Instruction{load(offsetFirstArgument)}, when(bpf.JumpBitsSet, newNamespaces, fail(unix.EPERM))...)
	for _, number := range []uint32{unix.SYS_CLONE, unix.SYS_UNSHARE} {
		p = append(p, when(bpf.JumpEqual, number, append(flags, allow)...)...)
	}
	family := []bpf.Instruction{load(offsetFirstArgument)}
	for _, allowed := range families {
		family = append(family, when(bpf.JumpEqual, allowed, allow)...)
	}
	for _, number := range []uint32{unix.SYS_SOCKET, unix.SYS_SOCKETPAIR} {
		p = append(p, when(bpf.JumpEqual, number, append(family, fail(unix.EAFNOSUPPORT))...)...)
	}
	return append(p, allow)
}

func filterSyscalls() error {
	raw, err := bpf.Assemble(program())
	if err != nil {
		return err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	prog := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&prog))); errno != 0 {
		return errno
	}
	return nil
}
