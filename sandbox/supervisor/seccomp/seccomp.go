//go:build linux

// Package seccomp writes and installs seccomp filters. They are written out by hand, because go-seccomp-bpf
// gives a foreign ABI the default action, which would let `int 0x80` bypass a deny list.
package seccomp

import (
	"runtime"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets into struct seccomp_data. Both supported architectures are little-endian.
const offsetNumber, offsetArch, offsetArguments = 0, 4, 16

var auditArch = map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}

// Allow lets the call run.
var Allow bpf.Instruction = bpf.RetConstant{Val: unix.SECCOMP_RET_ALLOW}

// Fail ends the call with errno.
func Fail(errno unix.Errno) bpf.Instruction {
	return bpf.RetConstant{Val: unix.SECCOMP_RET_ERRNO | uint32(errno)}
}

// Start returns foreign for a call of another ABI, and else loads the call's number.
func Start(foreign bpf.Instruction) []bpf.Instruction {
	const x32 = 0x40000000
	return []bpf.Instruction{
		load(offsetArch), bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: auditArch[runtime.GOARCH], SkipFalse: 1}, foreign,
		load(offsetNumber), bpf.JumpIf{Cond: bpf.JumpGreaterOrEqual, Val: x32, SkipFalse: 1}, foreign,
	}
}

// Argument loads the low half of the call's argument i.
func Argument(i uint32) bpf.Instruction { return load(offsetArguments + 8*i) }

func load(offset uint32) bpf.Instruction { return bpf.LoadAbsolute{Off: offset, Size: 4} }

// If runs block, which must end in a return, if what was loaded is value.
func If(value uint32, block ...bpf.Instruction) []bpf.Instruction {
	return append([]bpf.Instruction{bpf.JumpIf{Cond: bpf.JumpEqual, Val: value, SkipFalse: uint8(len(block))}}, block...)
}

// Install applies program to the calling thread, and returns what seccomp(2) does.
func Install(program []bpf.Instruction, flags uintptr) (uintptr, error) {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return 0, err
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	prog := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	result, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&prog)))
	if errno != 0 {
		return 0, errno
	}
	return result, nil
}
