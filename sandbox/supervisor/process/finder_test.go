//go:build linux

package process

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

func TestProgramsKeepTheirNamesThroughAnUpgrade(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir, err := filepath.EvalSymlinks(t.TempDir())
	check(err)
	install := func(name string) string {
		check(exec.CommandContext(t.Context(), "cp", "--remove-destination", "/bin/bash", dir+"/"+name).Run())
		return dir + "/" + name
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer listener.Close()
	connect := func(program string) net.Conn {
		client := exec.CommandContext(t.Context(), program, "-c", "read </dev/tcp/127.0.0.1/"+strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
		check(client.Start())
		conn, err := listener.Accept()
		check(err)
		t.Cleanup(func() { _, _ = conn.Close(), client.Wait() })
		return conn
	}
	var finder Finder
	named := func(conn net.Conn, name string, want bool) {
		t.Helper()
		if got := finder.Behind(conn); slices.Contains(got, dir+"/"+name) != want {
			t.Errorf("%s should be among %q: %v", name, got, want)
		}
	}
	check(os.Symlink(install("tool1.0"), dir+"/tool"))
	check(os.Symlink(dir, dir+"/linked"))
	patterns := []string{dir + "/tool", dir + "/linked/**", dir + "/ali*"}
	finder.SetPatterns(patterns)

	replaced := connect(install("replaced"))
	install("replaced")
	named(replaced, "replaced", true)
	named(replaced, "linked/replaced", true)
	named(replaced, "tool", false)

	old := connect(dir + "/tool")
	check(os.Remove(dir + "/tool"))
	check(os.Remove(dir + "/tool1.0"))
	check(os.Symlink(install("tool2.0"), dir+"/tool"))
	check(os.Symlink("tool", dir+"/alias"))
	finder.SetPatterns(patterns)
	named(old, "tool", true)
	named(connect(dir+"/tool"), "tool", true)
	named(connect(dir+"/tool"), "alias", true)

	renamed := connect(install("renamed"))
	named(renamed, "renamed", true)
	check(os.Rename(dir+"/renamed", dir+"/.old"))
	named(renamed, "renamed", true)
	named(connect(dir+"/.old"), "renamed", false)
}
