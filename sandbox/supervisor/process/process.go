//go:build linux

// Package process finds out which program is behind a loopback connection.
package process

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxAncestors = 32
	maxAliases   = 64
)

// Behind returns the executable of the process at the other end of conn, and
// then those of its ancestors. It returns nil if that process hides itself or has gone.
func Behind(conn net.Conn) []string {
	inode := peerInode(conn)
	if inode == 0 {
		return nil
	}
	var chain []string
	for pid := owner(fmt.Sprintf("socket:[%d]", inode)); pid > 1 && len(chain) < maxAncestors; pid = parent(pid) {
		binary, err := os.Readlink(fmt.Sprintf("/proc/%d/exe", pid))
		if err != nil && chain == nil {
			return nil
		}
		// `postern-supervisor connect` speaks for whoever ran it.
		if err == nil && binary != protocol.SupervisorPath && !slices.Contains(chain, binary) {
			chain = append(chain, binary)
		}
	}
	return chain
}

// Holding names a program that has the socket with that inode open, if one can be found.
func Holding(inode string) string { return Name(owner("socket:[" + inode + "]")) }

// Name is empty for a process that has gone.
func Name(pid int) string {
	name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", pid))
	return strings.TrimSpace(string(name))
}

func names(dir string) []string {
	folder, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer folder.Close()
	all, _ := folder.Readdirnames(-1)
	return all
}

// owner searches the youngest process and its last descriptor first, which is nearly always the one.
func owner(socket string) int {
	for _, name := range slices.Backward(names("/proc")) {
		pid, err := strconv.Atoi(name)
		if err != nil || pid == os.Getpid() {
			continue
		}
		for _, fd := range slices.Backward(names("/proc/" + name + "/fd")) {
			if target, _ := os.Readlink("/proc/" + name + "/fd/" + fd); target == socket {
				return pid
			}
		}
	}
	return 0
}

func parent(pid int) int {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	var state string
	var ppid int
	// The name before the last parenthesis is the process's own choice.
	_, _ = fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &ppid)
	return ppid
}

// WithAliases adds the paths that match a pattern and lead to one of binaries by
// symbolic links, as /usr/bin/python3 leads to /usr/bin/python3.11. The gate cannot see those.
func WithAliases(binaries, patterns []string) []string {
	all := slices.Clone(binaries)
	for _, pattern := range patterns {
		if len(binaries) == 0 || len(all) >= len(binaries)+maxAliases {
			break
		}
		// What lies under a linked folder, as /bin is on Debian, has its alias by the folder alone.
		if folder, _, wild := strings.Cut(pattern, "*"); wild {
			folder = filepath.Dir(folder + "x")
			if target, err := filepath.EvalSymlinks(folder); err == nil && target != folder {
				for _, binary := range binaries {
					if rest, ok := strings.CutPrefix(binary, target+"/"); ok {
						all = append(all, folder+"/"+rest)
					}
				}
			}
		} else if target, err := filepath.EvalSymlinks(pattern); err == nil && target != pattern && slices.Contains(binaries, target) {
			all = append(all, pattern)
		}
	}
	return all
}
