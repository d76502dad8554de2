//go:build linux

package landlock

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func TestOnlyListedPathsWithoutOwnLinksAreGranted(t *testing.T) {
	if !Supported() {
		t.Skip("this kernel has no Landlock")
	}
	dir, err := filepath.EvalSymlinks(t.TempDir())
	for _, name := range []string{"/read", "/write", "/secret"} {
		err = errors.Join(err, os.Mkdir(dir+name, 0o755), os.WriteFile(dir+name+"/file", nil, 0o644))
	}
	if err := errors.Join(err, os.Symlink("secret", dir+"/link"), os.Symlink("loop", dir+"/loop")); err != nil {
		t.Fatal(err)
	}
	rules := Rules{
		ReadOnly:  []string{dir + "/write/../read/", dir + "/link", dir + "/link/file", dir + "/loop", dir + "/missing", "/proc/self/root" + dir + "/link"},
		ReadWrite: []string{dir + "/write/file"},
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with this goroutine
		if err := errors.Join(unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), rules.Restrict()); err != nil {
			t.Error(err)
		}
		for name, want := range map[string][2]bool{"/read/file": {true, false}, "/write/file": {true, true}, "/write/new": {}, "/secret/file": {}} {
			_, readErr := os.ReadFile(dir + name)
			if got := [2]bool{readErr == nil, os.WriteFile(dir+name, nil, 0o644) == nil}; got != want {
				t.Errorf("%s: reading and writing gave %v", name, got)
			}
		}
	}()
	<-done
}
