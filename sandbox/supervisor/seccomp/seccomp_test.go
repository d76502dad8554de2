//go:build linux

package seccomp

import (
	"encoding/binary"
	"runtime"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

func TestFilterActions(t *testing.T) {
	vm, err := bpf.NewVM(confinement(false))
	if err != nil {
		t.Fatal(err)
	}
	native := auditArch[runtime.GOARCH]
	for name, c := range map[string]struct {
		arch, number, argument uint32
		want                   unix.Errno
	}{
		"read":          {native, unix.SYS_READ, 0, 0},
		"a thread":      {native, unix.SYS_CLONE, unix.CLONE_VM | unix.CLONE_THREAD, 0},
		"a namespace":   {native, unix.SYS_CLONE, unix.CLONE_NEWUSER, unix.EPERM},
		"clone3":        {native, unix.SYS_CLONE3, 0, unix.ENOSYS},
		"keyctl":        {native, unix.SYS_KEYCTL, 0, unix.ENOSYS},
		"IPv6":          {native, unix.SYS_SOCKET, unix.AF_INET6, 0},
		"vsock":         {native, unix.SYS_SOCKET, unix.AF_VSOCK, unix.EAFNOSUPPORT},
		"x32":           {native, 0x40000000 | unix.SYS_UNSHARE, 0, unix.ENOSYS},
		"a foreign ABI": {unix.AUDIT_ARCH_I386, unix.SYS_READ, 0, unix.ENOSYS},
	} {
		data := make([]byte, 64)
		// The VM loads words as a network filter does, big-endian.
		binary.BigEndian.PutUint32(data[offsetNumber:], c.number)
		binary.BigEndian.PutUint32(data[offsetArch:], c.arch)
		binary.BigEndian.PutUint32(data[offsetArguments:], c.argument)
		want := unix.SECCOMP_RET_ALLOW
		if c.want != 0 {
			want = unix.SECCOMP_RET_ERRNO | int(c.want)
		}
		if got, err := vm.Run(data); err != nil || got != want {
			t.Errorf("%s: got %#x, %v", name, got, err)
		}
	}
}
