//go:build linux

package sftpd

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// Each packet gets one answer under its own id, and the end of the stream closes all that was opened.
func FuzzServe(f *testing.F) {
	create, handle := []byte(str("a")+u32(0x0b, 0)), str(u32(0))
	f.Add(byte(typeOpen), create, byte(typeWrite), []byte(handle+u64(1)+str("text")), byte(typeRead), []byte(handle+u64(0)+u32(1<<31)))
	f.Add(byte(typeMkdir), []byte(str("d")+u32(0)), byte(typeOpendir), []byte(str("d")), byte(typeReaddir), []byte(handle))
	f.Add(byte(typeSymlink), []byte(str("l", "l")), byte(typeRealpath), []byte(str("l")), byte(typeSetstat), []byte(str("l")+u32(hasExtended, 1<<31)))
	extensions := newServer("").extensions
	for i := range extensions {
		f.Add(byte(typeOpen), create, byte(typeExtended+i), []byte(str("a", "b")), byte(typeExtended+i), []byte(handle))
	}
	f.Fuzz(func(t *testing.T, kind1 byte, fields1 []byte, kind2 byte, fields2 []byte, kind3 byte, fields3 []byte) {
		confine(t)
		stream, ids := packet(typeInit, ""), []uint32{protocolVersion}
		for i, fields := range [][]byte{fields1, fields2, fields3} {
			kind, p := []byte{kind1, kind2, kind3}[i], reply{id: uint32(100 + i)}
			if kind == typeInit || len(fields) > maxData {
				continue
			}
			if p.begin(min(kind, typeExtended)); kind >= typeExtended {
				p.string(extensions[int(kind-typeExtended)%len(extensions)].name)
			}
			// The server reaches all that its process can. Without these two, no path leads out of the test's folder.
			p.buf = append(p.buf, strings.NewReplacer("/", "_", ".", "_").Replace(string(fields))...)
			stream, ids = append(stream, p.finish()...), append(ids, p.id)
		}

		var out bytes.Buffer
		check(t, Serve(bytes.NewReader(stream), &out, ""))
		buf := make([]byte, maxPacket)
		for _, id := range ids {
			got, err := readPacket(&out, buf)
			if err != nil || (&request{rest: got[1:]}).uint32() != id {
				t.Fatalf("request %d got %q, %v", id, got, err)
			}
		}
		if out.Len() > 0 {
			t.Errorf("%q answers nothing", &out)
		}
		dir, err := unix.Getwd()
		check(t, err)
		open, _ := filepath.Glob("/proc/self/fd/*")
		for _, fd := range open {
			if target, _ := os.Readlink(fd); strings.HasPrefix(target, dir) {
				t.Errorf("%s is still open", target)
			}
		}
	})
}

// confine moves to an empty folder, and keeps files so small that copying a sparse one cannot fill the disk.
func confine(t *testing.T) {
	t.Chdir(t.TempDir())
	var before unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_FSIZE, &before))
	check(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: min(before.Cur, 16<<20), Max: before.Max}))
	t.Cleanup(func() { check(t, unix.Setrlimit(unix.RLIMIT_FSIZE, &before)) })
}
