//go:build linux

package archive

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const testUser, testRange = 1000, 1 << 17

// ownersAt are those of a machine whose root is first on the disk. With 0 they are those of a process without privileges.
func ownersAt(t *testing.T, first int) *Owners {
	if os.Chown(t.TempDir(), 4*testRange, 4*testRange) != nil {
		t.Skip("giving files away takes the host's root")
	}
	o := &Owners{User: testUser, Count: testRange, Inside: func(disk int) (int, bool) {
		if disk < testRange {
			return testUser, false
		}
		return disk % testRange, true
	}}
	if first > 0 {
		o.Disk = func(id int) int { return first + id }
	}
	return o
}

func words(values ...uint32) (data []byte) {
	for _, value := range values {
		data = binary.LittleEndian.AppendUint32(data, value)
	}
	return data
}

// machineTree has one file of each kind, for a machine whose root is first.
func machineTree(t *testing.T, first uint32) string {
	dir := t.TempDir()
	sh(t, dir, fmt.Sprintf(`mkdir bin db opaque; echo a >bin/sudo; echo b >bin/ping; ln bin/sudo bin/again; ln -s sudo bin/link; mknod -m 0 bin/gone c 0 0
echo c >mine; echo d >db/closed; echo e >db/sparse; truncate -s 1M db/sparse; chown -hR %d:%[1]d *; chown -R %d:%d db; chown %d:%[4]d mine
chmod 4755 bin/sudo; chmod 2700 db; chmod 0 db/closed`, first, first+70, first+71, first+testUser))
	const none = ^uint32(0)
	for _, x := range []struct {
		file, name string
		value      []byte
	}{
		{"bin/ping", capabilityXattr, words(3<<24|1, 1<<unix.CAP_NET_RAW, 0, 0, 0, first)},
		{"opaque", "user.overlay.opaque", []byte("y")},
		{"opaque", "user.overlay.origin", nil},
		{"mine", aclPrefix + "access", words(2, 1|6<<16, none, 2|4<<16, first+70, 4|4<<16, none, 16|4<<16, none, 32, none)},
	} {
		check(t, unix.Setxattr(filepath.Join(dir, x.file), x.name, x.value, 0))
	}
	return dir
}

func listing(t *testing.T, dir string) (text string) {
	check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var stat unix.Stat_t
		if err != nil || path == dir || unix.Lstat(path, &stat) != nil {
			return err
		}
		text += fmt.Sprintf("%s %o %d:%d %d", path[len(dir):], stat.Mode, stat.Uid, stat.Gid, stat.Rdev)
		for _, name := range []string{capabilityXattr, aclPrefix + "access", "user.overlay.opaque", "user.overlay.origin", deferredXattr} {
			value := make([]byte, 500)
			if n, err := unix.Lgetxattr(path, name, value); err == nil {
				text += fmt.Sprintf(" %s=%x", name, value[:n])
			}
		}
		text += "\n"
		return nil
	}))
	return text
}

func copyTree(t *testing.T, from string, pack Options, to string, unpack Options) string {
	t.Helper()
	var archive bytes.Buffer
	totals, err := pack.Pack(from, &archive, quiet)
	check(t, err)
	check(t, unpack.Unpack(to, &archive, totals, quiet))
	return to
}

func TestAMachinesFilesStayWholeUnderOtherIDs(t *testing.T) {
	old, next, unprivileged := Options{Owners: ownersAt(t, testRange)}, Options{Owners: ownersAt(t, 2*testRange)}, Options{Owners: ownersAt(t, 0)}
	from, want := machineTree(t, testRange), listing(t, machineTree(t, 2*testRange))
	deferred := copyTree(t, from, old, t.TempDir(), unprivileged)
	if got := sh(t, deferred, "find . -perm /6000 -o ! -uid 0 -o ! -type c ! -perm -400") + listing(t, deferred); !strings.HasPrefix(got, "/bin ") || strings.Contains(got, capabilityXattr) {
		t.Errorf("a restore without privileges left some:\n%s", got)
	}
	shift := func(dir string) string { check(t, next.Owners.Shift(dir)); return dir }
	for _, c := range [][2]string{
		{"unpacked", copyTree(t, from, old, t.TempDir(), next)},
		{"deferred, and packed again", copyTree(t, deferred, unprivileged, t.TempDir(), next)},
		{"deferred, and shifted", shift(deferred)},
		{"shifted twice", shift(shift(from))},
	} {
		if got := listing(t, c[1]); got != want {
			t.Errorf("%s, it is\n%swant\n%s", c[0], got, want)
		}
	}
}

func TestWithoutOwnersAllFilesArePlain(t *testing.T) {
	flattened := 0
	to := copyTree(t, machineTree(t, testRange), Options{Owners: ownersAt(t, testRange)}, t.TempDir(), Options{Flattened: func() { flattened++ }})
	if got := sh(t, to, "find . -perm /6000 -o ! -uid 0 -o -type c"); got != "" || flattened != 10 || strings.Contains(listing(t, to), "=") {
		t.Errorf("%d files were flattened, and these not: %s", flattened, got)
	}
}

func TestNoArchiveGivesAFileToTheHost(t *testing.T) {
	options := Options{Owners: ownersAt(t, testRange)}
	unpack := func(header tar.Header, record string) (string, error) {
		dir := t.TempDir()
		header.Name, header.PAXRecords = "file", map[string]string{attributesRecord: record}
		return dir, options.Unpack(dir, compressed(t, func(w *tar.Writer) error { return w.WriteHeader(&header) }), Totals{Files: 1}, quiet)
	}
	// The capability is of revision 2, which names no root.
	dir, err := unpack(tar.Header{Typeflag: tar.TypeReg}, `{"uid": -131072, "gid": 131072, "mode": 3565,
		"xattrs": {"security.capability": "AQAAAgAgAAAAAAAAAAAAAAAAAAA=", "trusted.overlay.opaque": "eQ=="}}`)
	want := fmt.Sprintf("/file 106755 %d:%[1]d 0 %s=%x\n", testRange+testUser, capabilityXattr, words(3<<24|1, 1<<unix.CAP_NET_RAW, 0, 0, 0, testRange))
	if got := listing(t, dir); err != nil || got != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
	if _, err := unix.Getxattr(dir+"/file", "trusted.overlay.opaque", nil); err == nil {
		t.Error("an attribute of the host's root was set")
	}
	if dir, err := unpack(tar.Header{Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3}, "{}"); err == nil || listing(t, dir) != "" {
		t.Errorf("a device gave %v", err)
	}
}

func TestAnUpperFolderIsAppliedAsAnOverlayShowsIt(t *testing.T) {
	owners, upper, root := ownersAt(t, testRange), t.TempDir(), t.TempDir()
	sh(t, upper, "mkdir merged opaque link mounted; mknod gone c 0 0; for f in merged/new opaque/new link/new mounted/new folder; do echo new >$f; done")
	check(t, unix.Setxattr(upper+"/opaque", "user.overlay.opaque", []byte("y"), 0))
	sh(t, root, "mkdir -p merged gone/deep opaque/mounted folder mounted; ln -s merged link; touch merged/old gone/deep/old opaque/old opaque/mounted/old folder/old")
	copyTree(t, upper, Options{Owners: owners}, root, Options{
		Owners: owners, Overlaid: func(string) bool { return true }, Skip: func(name string) bool { return strings.Contains(name, "mounted") },
	})
	const want = "./folder ./link/new ./merged/new ./merged/old ./opaque/mounted/old ./opaque/new"
	if got := strings.Join(strings.Fields(sh(t, root, "find . ! -type d | sort")), " "); got != want || strings.Contains(listing(t, root), "overlay") {
		t.Errorf("got %s", got)
	}
}
