//go:build linux

// Package ports finds what listens in a sandbox, and joins browsers to it. It runs in
// the supervisor, which alone can tell its own listeners, and only when the gateway asks.
package ports

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/process"
)

// Node's dev servers bind "localhost" to ::1 alone, and most others to 127.0.0.1.
var loopback = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}

// own returns where this process listens: the proxy, the mapped ports, the link, and clients' remote forwards.
func own() (map[netip.AddrPort]bool, error) {
	descriptors, err := os.ReadDir("/proc/self/fd")
	addresses := map[netip.AddrPort]bool{}
	for _, entry := range descriptors {
		fd, _ := strconv.Atoi(entry.Name())
		if listens, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ACCEPTCONN); listens != 1 {
			continue
		}
		switch name, _ := unix.Getsockname(fd); name := name.(type) {
		case *unix.SockaddrInet4:
			addresses[netip.AddrPortFrom(netip.AddrFrom4(name.Addr), uint16(name.Port))] = true
		case *unix.SockaddrInet6:
			addresses[netip.AddrPortFrom(netip.AddrFrom16(name.Addr).Unmap(), uint16(name.Port))] = true
		}
	}
	return addresses, err
}

// List returns the ports that a connection to loopback would reach, the lowest first.
func List() ([]protocol.Listener, error) {
	ours, err := own()
	if err != nil {
		return nil, err
	}
	inodes := map[uint16]string{}
	for _, table := range []string{"/proc/net/tcp6", "/proc/net/tcp"} {
		file, err := os.Open(table)
		if err != nil {
			continue // IPv6 may be off
		}
		for lines := bufio.NewScanner(file); lines.Scan(); {
			const listening = "0A"
			if fields := strings.Fields(lines.Text()); len(fields) > 9 && fields[3] == listening {
				if at := parseAddress(fields[1]); !ours[at] && (at.Addr().IsUnspecified() || slices.Contains(loopback, at.Addr())) {
					inodes[at.Port()] = fields[9]
				}
			}
		}
		_ = file.Close()
	}
	numbers := slices.Sorted(maps.Keys(inodes))
	listeners := make([]protocol.Listener, min(len(numbers), protocol.MaxListeners))
	for i := range listeners {
		listeners[i] = protocol.Listener{Port: numbers[i], Program: process.Holding(inodes[numbers[i]])}
	}
	return listeners, nil
}

// parseAddress reads the kernel's spelling, in which each 32 bits of the address are a number in the machine's byte order.
func parseAddress(text string) netip.AddrPort {
	host, number, _ := strings.Cut(text, ":")
	raw, _ := hex.DecodeString(host)
	for i := 0; i+4 <= len(raw); i += 4 {
		binary.NativeEndian.PutUint32(raw[i:], binary.BigEndian.Uint32(raw[i:]))
	}
	addr, _ := netip.AddrFromSlice(raw)
	port, _ := strconv.ParseUint(number, 16, 16)
	return netip.AddrPortFrom(addr.Unmap(), uint16(port))
}
