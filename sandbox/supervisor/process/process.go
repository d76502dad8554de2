//go:build linux

// Package process finds out which program is behind a loopback connection.
package process

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const maxAncestors = 32

// execution is one process while it runs one file. Its start time tells it from a later process with the same id.
type execution struct {
	pid           int
	started       string
	device, inode uint64
}

type program struct {
	execution
	path string
}

// ancestry returns the program at the other end of conn, and then its ancestors.
func ancestry(conn net.Conn) (chain []program) {
	inode := peerInode(conn)
	if inode == 0 {
		return nil
	}
	for pid := owner(fmt.Sprintf("socket:[%d]", inode)); pid > 1 && len(chain) < maxAncestors; {
		p, parent, err := inspect(pid)
		if err != nil && chain == nil {
			return nil
		}
		// `postern-supervisor connect` speaks for whoever ran it.
		if err == nil && p.path != protocol.SupervisorPath && !slices.ContainsFunc(chain, func(child program) bool { return child.path == p.path }) {
			chain = append(chain, p)
		}
		pid = parent
	}
	return chain
}

// inspect returns the parent even of a process that hides its program.
func inspect(pid int) (p program, parent int, err error) {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	// The name before the last parenthesis is the process's own choice. After it come proc(5)'s fields from the third on.
	if fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:])); len(fields) > 19 {
		parent, _ = strconv.Atoi(fields[1])
		p.started = fields[19]
	}
	exe := fmt.Sprintf("/proc/%d/exe", pid)
	var file syscall.Stat_t
	_ = syscall.Stat(exe, &file)
	p.pid, p.device, p.inode = pid, file.Dev, file.Ino
	p.path, err = os.Readlink(exe)
	// Linux adds this once the file has been replaced, as an upgrade does.
	p.path = strings.TrimSuffix(p.path, " (deleted)")
	return p, parent, err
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

// lastSearch has the sockets that owner passed, so that hundreds of connections at once cost one search and not one each.
var lastSearch struct {
	sync.Mutex
	sockets map[string]holder
}

type holder struct {
	pid        int
	descriptor string
}

// owner searches the youngest process and its last descriptor first, which is nearly always the one.
func owner(socket string) int {
	lastSearch.Lock()
	defer lastSearch.Unlock()
	defer seeEveryUser()()
	if seen, ok := lastSearch.sockets[socket]; ok {
		if target, _ := os.Readlink(seen.descriptor); target == socket {
			return seen.pid
		}
	}
	lastSearch.sockets = map[string]holder{}
	for _, name := range slices.Backward(names("/proc")) {
		pid, err := strconv.Atoi(name)
		if err != nil || pid == os.Getpid() {
			continue
		}
		for _, fd := range slices.Backward(names("/proc/" + name + "/fd")) {
			descriptor := "/proc/" + name + "/fd/" + fd
			target, _ := os.Readlink(descriptor)
			if target == socket {
				return pid
			} else if _, seen := lastSearch.sockets[target]; !seen && strings.HasPrefix(target, "socket:") {
				lastSearch.sockets[target] = holder{pid, descriptor}
			}
		}
	}
	return 0
}
