//go:build linux

package image

import (
	"archive/tar"
	"bytes"
	"encoding/binary"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

func TestOwnersAreKeptWithinTheImagesRange(t *testing.T) {
	if os.Geteuid() != 0 && os.Getenv("CI") == "" {
		t.Skip("only root can give files away")
	}
	var layer bytes.Buffer
	w := tar.NewWriter(&layer)
	netRaw := "\x01\x00\x00\x02\x00\x20\x00\x00" + string(make([]byte, 12))
	for _, header := range []tar.Header{
		{Name: "bin/sudo", Mode: 0o4755},
		{Name: "bin/ping", Mode: 0o755, PAXRecords: map[string]string{"SCHILY.xattr." + capabilities: netRaw}},
		{Name: "db", Typeflag: tar.TypeDir, Mode: 0o755},
		{Name: "db", Typeflag: tar.TypeDir, Mode: 0o700, Uid: 999, Gid: 998},
		{Name: "root", Typeflag: tar.TypeDir, Mode: 0o700},
		{Name: "link", Typeflag: tar.TypeSymlink, Linkname: "bin/sudo", Uid: 7, Gid: 7},
		{Name: "foreign", Mode: 0o6755, Uid: 1 << 20, Gid: jailproto.RangeSize - 1},
	} {
		check(t, w.WriteHeader(&header))
	}
	check(t, w.Close())
	dir := t.TempDir() + "/root"
	tree, err := newTree(dir, testLimits, true)
	check(t, err)
	defer tree.close()
	check(t, tree.unpack(t.Context(), &layer))

	for name, want := range map[string][3]uint32{
		".": {0o755, 0, 0}, "bin": {0o755, 0, 0}, "bin/sudo": {0o4755, 0, 0}, "db": {0o700, 999, 998},
		"root": {0o755, 0, 0}, "link": {0o777, 7, 7}, "foreign": {0o6755, nobody, nobody},
	} {
		var stat unix.Stat_t
		check(t, unix.Lstat(dir+"/"+name, &stat))
		if got := [3]uint32{stat.Mode & 0o7777, stat.Uid - jailproto.ImageIDs, stat.Gid - jailproto.ImageIDs}; got != want {
			t.Errorf("%s has the mode and ids %o, want %o", name, got, want)
		}
	}
	value := make([]byte, 64)
	if n, err := unix.Getxattr(dir+"/bin/ping", capabilities, value); n != 24 || binary.LittleEndian.Uint32(value[20:]) != jailproto.ImageIDs {
		t.Errorf("the capability must hold only for the image's root: %x, %v", value[:max(n, 0)], err)
	}
}
