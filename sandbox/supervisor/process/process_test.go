//go:build linux

package process

import (
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestBothLookUpsFindTheCaller(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client := exec.CommandContext(t.Context(), "curl", "--noproxy", "*", listener.Addr().String())
	if err := client.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = client.Wait() })
	conn, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()

	theirs, ours := netip.MustParseAddrPort(conn.RemoteAddr().String()), netip.MustParseAddrPort(conn.LocalAddr().String())
	if fast, slow := askKernel(theirs, ours), searchTables(theirs.Port(), ours.Port()); fast == 0 || fast != slow {
		t.Errorf("sock_diag says %d, and /proc/net/tcp %d", fast, slow)
	}
	curl, _ := filepath.EvalSymlinks(client.Path)
	self, _ := os.Executable()
	if got := new(Finder).Behind(conn); len(got) < 2 || got[0] != curl || got[1] != self {
		t.Errorf("got %v", got)
	}
}
