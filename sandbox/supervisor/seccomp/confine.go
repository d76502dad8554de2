//go:build linux

package seccomp

import (
	"slices"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// refused are the calls that reach beyond the namespaces, or open parts of the
// kernel with a record of privilege escalations. ptrace stays, for debuggers.
var refused = []uint32{
	unix.SYS_OPEN_BY_HANDLE_AT, unix.SYS_FANOTIFY_INIT, unix.SYS_QUOTACTL, unix.SYS_QUOTACTL_FD,
	unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN, unix.SYS_USERFAULTFD, unix.SYS_SYSLOG,
	unix.SYS_INIT_MODULE, unix.SYS_FINIT_MODULE, unix.SYS_DELETE_MODULE, unix.SYS_KEXEC_LOAD, unix.SYS_KEXEC_FILE_LOAD,
	unix.SYS_REBOOT, unix.SYS_SWAPON, unix.SYS_SWAPOFF, unix.SYS_ACCT,
}

// absent get ENOSYS, on which libraries and container runtimes fall back.
var absent = []uint32{
	unix.SYS_IO_URING_SETUP, unix.SYS_IO_URING_ENTER, unix.SYS_IO_URING_REGISTER, // their arguments are in memory, where a filter cannot see them
	unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY, unix.SYS_KEYCTL, // the gateway's session keyring is inherited
}

// forNesting are the calls that containers and other sandboxes are made with, besides clone and unshare.
var forNesting = []uint32{
	unix.SYS_SETNS, unix.SYS_MOUNT, unix.SYS_UMOUNT2, unix.SYS_PIVOT_ROOT, unix.SYS_CHROOT,
	unix.SYS_OPEN_TREE, unix.SYS_MOVE_MOUNT, unix.SYS_FSOPEN, unix.SYS_FSCONFIG, unix.SYS_FSMOUNT, unix.SYS_FSPICK, unix.SYS_MOUNT_SETATTR,
}

const newNamespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWNET |
	unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWCGROUP

// Confine filters the calls of this thread and of all that it starts. With nesting, they may make namespaces and mounts.
func Confine(nesting bool) error {
	_, err := Install(confinement(nesting), 0)
	return err
}

func confinement(nesting bool) []bpf.Instruction {
	p := Start(Fail(unix.ENOSYS))
	each := func(values []uint32, block ...bpf.Instruction) (tests []bpf.Instruction) {
		for _, value := range values {
			tests = append(tests, If(value, block...)...)
		}
		return tests
	}
	p = slices.Concat(p, each(refused, Fail(unix.EPERM)), each(absent, Fail(unix.ENOSYS)))
	// A network namespace confines these families. Others, such as AF_VSOCK, lead out of it.
	families := []uint32{unix.AF_UNIX, unix.AF_INET, unix.AF_INET6, unix.AF_NETLINK}
	if nesting {
		families = append(families, unix.AF_PACKET)
	} else {
		p = slices.Concat(p, each(forNesting, Fail(unix.EPERM)), If(unix.SYS_CLONE3, Fail(unix.ENOSYS)),
			each([]uint32{unix.SYS_CLONE, unix.SYS_UNSHARE}, Argument(0), bpf.JumpIf{Cond: bpf.JumpBitsSet, Val: newNamespaces, SkipFalse: 1}, Fail(unix.EPERM), Allow))
	}
	family := slices.Concat([]bpf.Instruction{Argument(0)}, each(families, Allow), []bpf.Instruction{Fail(unix.EAFNOSUPPORT)})
	return append(slices.Concat(p, each([]uint32{unix.SYS_SOCKET, unix.SYS_SOCKETPAIR}, family...)), Allow)
}
