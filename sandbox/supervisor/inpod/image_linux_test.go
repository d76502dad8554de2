package inpod

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const podMounts = `1 0 0:1 / / rw - overlay overlay rw
2 1 0:2 / /proc rw - proc proc rw
3 2 0:3 /null /proc/kcore rw - tmpfs tmpfs rw
4 1 8:1 /root /.postern rw - ext4 /dev/sda rw
5 4 8:1 /bin /.postern/bin ro,relatime - ext4 /dev/sda rw
6 1 8:2 /workspace /workspace rw - ext4 /dev/sdb rw
7 1 8:2 /home /var/my\040home/alice rw - ext4 /dev/sdb rw
`

func TestMountsThatAnImageHasMovedOrCovered(t *testing.T) {
	resolve := func(path string) (string, error) {
		return cmp.Or(map[string]string{"/home/alice": "/var/my home/alice"}[path], path), nil
	}
	with := func(line string) string { return podMounts + line + " rw - ext4 /dev/sda rw\n" }
	for mountinfo, want := range map[string]string{
		podMounts:                             "",
		with("9 6 8:1 /v /workspace/modules"): "",
		with("9 1 8:1 /v /work"):              "",
		strings.Replace(with("9 1 8:1 /v /var"), "7 1", "7 9", 1): "",
		with("9 1 8:1 /v /var"):                                   "/home/alice",
		with("9 6 8:1 /v /workspace"):                             "/workspace",
		with("9 5 8:1 /v /.postern/bin"):                          "/.postern/bin",
		with("9 4 8:1 /v /.postern"):                              "/.postern/bin",
		with("9 5 8:1 /v /.postern/bin/postern-supervisor"):       "/.postern/bin/postern-supervisor",
		with("9 2 8:1 /v /proc/1/net"):                            "/proc/1/net",
		strings.Replace(podMounts, "ro,", "rw,", 1):               "/.postern/bin",
		strings.ReplaceAll(podMounts, "/.postern", "/opt"):        "/.postern/bin",
		strings.Replace(podMounts, "/.postern ", "/x ", 1):        "/.postern",
	} {
		table, err := parseMounts(strings.NewReader(mountinfo))
		if err == nil {
			err = table.check([]string{"/workspace", "/home/alice"}, resolve)
		}
		if (err == nil) != (want == "") || err != nil && err.Error() != misplaced(want).Error() {
			t.Errorf("%s gave %v, want %q", mountinfo, err, want)
		}
	}
}

func TestReadsTheKernelsMounts(t *testing.T) {
	table, err := readMounts()
	if _, ok := table.find(func(point string) bool { return point == "/proc" }); !ok {
		t.Errorf("got %v, %v", table, err)
	}
}

func TestSameProgram(t *testing.T) {
	dir := t.TempDir()
	for name, text := range map[string]string{"own": "abc", "copy": "abc", "other": "abd"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o555); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Symlink("own", dir+"/link"); err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{"own": true, "copy": true, "other": false, "link": false, "absent": false} {
		if sameProgram(dir+"/own", filepath.Join(dir, name)) != want {
			t.Errorf("%s gave %v", name, !want)
		}
	}
}

func TestGoSettingsAreSetAsideOnce(t *testing.T) {
	want := []string{asidePrefix + "GODEBUG=cpu.aes=off", "GOPATH=/go"}
	if got := setAside([]string{"GODEBUG=cpu.aes=off", "GOPATH=/go"}); !slices.Equal(got, want) || !slices.Equal(setAside(got), want) {
		t.Errorf("got %q", got)
	}
}
