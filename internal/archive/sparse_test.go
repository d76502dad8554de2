//go:build linux

package archive

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func decompressed(t *testing.T, archive []byte) []byte {
	t.Helper()
	decompressor, err := zstd.NewReader(bytes.NewReader(archive))
	check(t, err)
	defer decompressor.Close()
	plain, err := io.ReadAll(io.LimitReader(decompressor, 64<<20))
	check(t, err)
	return plain
}

// roundTrip returns the folder that it has unpacked to, and the tar that was in between.
func roundTrip(t *testing.T, from string) (to string, plain []byte) {
	t.Helper()
	var archive bytes.Buffer
	totals, err := Pack(from, &archive, quiet)
	check(t, err)
	to, plain = t.TempDir(), decompressed(t, archive.Bytes())
	check(t, Unpack(to, &archive, totals, quiet))
	return to, plain
}

func allocated(t *testing.T, path string) int64 {
	t.Helper()
	var stat unix.Stat_t
	check(t, unix.Stat(path, &stat))
	return stat.Blocks * 512
}

func TestHolesAreNeitherPackedNorWritten(t *testing.T) {
	from := t.TempDir()
	sh(t, from, "echo first >disk; truncate -s 512G disk; echo middle >>disk; truncate -s 1T disk; ln disk also")
	to, plain := roundTrip(t, from)
	if size := allocated(t, to+"/disk"); size > 1<<20 || len(plain) > 1<<20 {
		t.Errorf("the file takes %d bytes, and the tar %d", size, len(plain))
	}
	got := sh(t, to, "stat -c '%s %h' disk; head -c 6 disk; dd if=disk bs=1 skip=512G count=7 status=none")
	if want := "1099511627776 2\nfirst\nmiddle\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSparseFilesKeepTheirBytesInEveryReader(t *testing.T) {
	from, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	for i := range 24 {
		// The names' lengths cross those at which a PAX record's own length gains a digit.
		file, err := os.Create(fmt.Sprintf("%s/%s\xff", from, strings.Repeat("n", 80+i)))
		check(t, err)
		size := random.Int64N(1 << 20)
		for range random.IntN(4) {
			_, err = file.WriteAt(bytes.Repeat([]byte{byte(i + 1)}, random.IntN(9000)), random.Int64N(size+1))
			check(t, err)
		}
		if i%2 == 0 {
			check(t, file.Truncate(size))
		}
		check(t, file.Close())
	}
	sh(t, from, "chmod 640 *; touch -d 2020-02-02 *")
	const list = `find . -type f -printf '%p %m %s %T@\n' | sort; md5sum *`
	want := sh(t, from, list)
	to, plain := roundTrip(t, from)
	if got := sh(t, to, list); got != want {
		t.Errorf("Unpack gave:\n%s\nwant:\n%s", got, want)
	}
	gnu := t.TempDir()
	check(t, os.WriteFile(gnu+"/.tar", plain, 0o600))
	if got := sh(t, gnu, "tar -xpf .tar; rm .tar; "+list); got != want {
		t.Errorf("GNU tar gave:\n%s\nwant:\n%s", got, want)
	}
	// An older release reads with archive/tar alone.
	entries := tar.NewReader(bytes.NewReader(plain))
	for range 24 {
		header, err := entries.Next()
		check(t, err)
		got, readErr := io.ReadAll(entries)
		original, err := os.ReadFile(from + "/" + header.Name)
		if check(t, errors.Join(err, readErr)); !bytes.Equal(got, original) {
			t.Errorf("archive/tar reads other bytes for %q", header.Name)
		}
	}
}

func compressed(t *testing.T, write func(*tar.Writer) error) io.Reader {
	t.Helper()
	var archive bytes.Buffer
	compressor, err := zstd.NewWriter(&archive, zstd.WithEncoderLevel(zstd.SpeedFastest))
	check(t, err)
	w := tar.NewWriter(compressor)
	check(t, errors.Join(write(w), w.Close(), compressor.Close()))
	return &archive
}

// An older release packed each hole as zeros.
func TestPackedZerosBecomeHoles(t *testing.T) {
	content, to := make([]byte, 16<<20+5), t.TempDir()
	copy(content[5<<20-2:], "data")
	check(t, Unpack(to, compressed(t, func(w *tar.Writer) error {
		check(t, w.WriteHeader(&tar.Header{Name: "disk", Mode: 0o600, Size: int64(len(content)), Format: tar.FormatGNU}))
		_, err := w.Write(content)
		return err
	}), Totals{1, int64(len(content))}, quiet))
	got, err := os.ReadFile(to + "/disk")
	if size := allocated(t, to+"/disk"); err != nil || size > 1<<20 || !bytes.Equal(got, content) {
		t.Errorf("the file has %d bytes, and takes %d: %v", len(got), size, err)
	}
}

func TestADamagedMapIsRefused(t *testing.T) {
	for _, text := range []string{"1", "0,x", "-1,1", "0,-1", "0,11", "11,0", "5,2,6,1", "1,9223372036854775807"} {
		if extents, err := readMap(&tar.Header{Size: 10, PAXRecords: map[string]string{mapRecord: text}}); err == nil {
			t.Errorf("%s gave %v", text, extents)
		}
	}
}

func TestASmallArchiveCannotFillTheDisk(t *testing.T) {
	const diskVariable = "ARCHIVE_TEST_DISK"
	disk := os.Getenv(diskVariable)
	if disk == "" { // run again, with a small disk in namespaces of its own
		sh(t, t.TempDir(), fmt.Sprintf(`%s=$PWD unshare -Urm sh -c 'mount -t tmpfs -o size=64m,nr_inodes=200k disk "$PWD" && exec %s -test.run ^%s$'`, diskVariable, os.Args[0], t.Name()))
		return
	}
	// Less than the spare part is left for it.
	check(t, os.WriteFile(disk+"/others", bytes.Repeat([]byte{1}, 64<<20-512<<10), 0o600))
	folders := compressed(t, func(w *tar.Writer) (err error) {
		for i := range 4000 {
			err = errors.Join(err, w.WriteHeader(&tar.Header{Name: fmt.Sprint(i), Typeflag: tar.TypeDir, Mode: 0o700}))
		}
		return err
	})
	if err := Unpack(disk, folders, Totals{Files: 4000}, quiet); !errors.Is(err, errDiskFull) {
		t.Errorf("got %v", err)
	}
}

func TestWhenADiskIsNearlyFull(t *testing.T) {
	for name, c := range map[string]struct {
		disk unix.Statfs_t
		full bool
	}{
		"room":             {unix.Statfs_t{Bsize: 4096, Blocks: 1 << 30, Bavail: 1 << 16, Files: 1 << 30, Ffree: 1 << 14}, false},
		"few blocks":       {unix.Statfs_t{Bsize: 4096, Blocks: 1 << 30, Bavail: 1<<16 - 1}, true},
		"few inodes":       {unix.Statfs_t{Bsize: 4096, Blocks: 1 << 30, Bavail: 1 << 29, Files: 1 << 30, Ffree: 1 << 13}, true},
		"a small volume":   {unix.Statfs_t{Bsize: 4096, Blocks: 10000, Bavail: 100}, false},
		"nothing reported": {},
	} {
		if got := nearlyFull(&c.disk); got != c.full {
			t.Errorf("%s: nearly full is %t", name, got)
		}
	}
}

func TestManyLinkedFilesLeaveRoomForALargeOne(t *testing.T) {
	links, name := newHardLinks(), strings.Repeat("n", 64<<10)
	for inode := range uint64(4096) {
		links.remember(&unix.Stat_t{Ino: inode, Nlink: 2}, name)
	}
	large := &unix.Stat_t{Dev: 1, Nlink: 60000, Size: 1 << 30}
	if links.remember(large, name); links.earlier(large) != name || len(links.first)*len(name) > linkMemory {
		t.Errorf("%d names are remembered, and the large file's: %t", len(links.first), links.earlier(large) != "")
	}
}
