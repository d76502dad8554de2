//go:build linux

package image

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
)

var (
	built      = time.Unix(1_700_000_000, 0)
	testLimits = limits{bytes: 1 << 20, entries: 200}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// archive reads "dir/", "file=text", "link->target", "link=>original", "device!" and "pipe|", each perhaps after "MODE ".
func archive(t testing.TB, entries ...string) []byte {
	t.Helper()
	var out bytes.Buffer
	w := tar.NewWriter(&out)
	for _, entry := range entries {
		h, text := &tar.Header{Mode: 0o644, ModTime: built, Uid: 7}, ""
		if mode, rest, ok := strings.Cut(entry, " "); ok {
			_, err := fmt.Sscanf(mode, "%o", &h.Mode)
			check(t, err)
			entry = rest
		}
		var ok bool
		if h.Name, h.Linkname, ok = strings.Cut(entry, "->"); ok {
			h.Typeflag = tar.TypeSymlink
		} else if h.Name, h.Linkname, ok = strings.Cut(entry, "=>"); ok {
			h.Typeflag = tar.TypeLink
		} else if h.Name, ok = strings.CutSuffix(entry, "!"); ok {
			h.Typeflag = tar.TypeChar
		} else if h.Name, ok = strings.CutSuffix(entry, "|"); ok {
			h.Typeflag = tar.TypeFifo
		} else {
			h.Name, text, _ = strings.Cut(entry, "=")
		}
		h.Size = int64(len(text))
		check(t, w.WriteHeader(h))
		_, err := w.Write([]byte(text))
		check(t, err)
	}
	check(t, w.Close())
	return out.Bytes()
}

// list writes dir as archive reads it, and fails on any mode but the two that unpacking gives.
func list(t *testing.T, dir string) string {
	var entries []string
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		check(t, err)
		info, err := entry.Info()
		check(t, err)
		name := strings.TrimPrefix(path, dir+"/")
		text, _ := os.ReadFile(path)
		switch link, _ := os.Readlink(path); {
		case path == dir:
		case link != "":
			entries = append(entries, name+"->"+link)
		case info.Mode() == fs.ModeDir|0o755:
			entries = append(entries, name+"/")
		case info.Mode() == 0o644:
			entries = append(entries, name+"="+string(text))
		case info.Mode() == 0o755:
			entries = append(entries, name+"*="+string(text))
		default:
			t.Errorf("%s has the mode %s", name, info.Mode())
		}
		return nil
	}))
	return strings.Join(entries, " ")
}

// unpackBeside applies layers to a tree whose neighbour, ../outside/file, must stay as it is.
func unpackBeside(t *testing.T, layers func(outside string) [][]byte) (root string, err error) {
	dir := t.TempDir()
	root, outside := dir+"/root", dir+"/outside"
	check(t, os.Mkdir(outside, 0o700))
	check(t, os.WriteFile(outside+"/file", []byte("host"), 0o600))
	tree, err := newTree(root, testLimits, false)
	check(t, err)
	defer tree.close()
	for _, layer := range layers(outside) {
		if err = tree.unpack(t.Context(), bytes.NewReader(layer)); err != nil {
			break
		}
	}
	var stat unix.Stat_t
	text, _ := os.ReadFile(outside + "/file")
	top, _ := os.ReadDir(dir)
	inner, _ := os.ReadDir(outside)
	if unix.Stat(outside+"/file", &stat) != nil || string(text) != "host" || stat.Nlink != 1 || stat.Mode&0o777 != 0o600 || len(top) != 2 || len(inner) != 1 {
		t.Errorf("the host has changed: %v, %v, %q, %+v", top, inner, text, stat)
	}
	return root, err
}

func TestUnpack(t *testing.T) {
	defer unix.Umask(unix.Umask(0o077))
	// Commas part entries, and semicolons layers. OUT is the absolute path of a folder of the host.
	for _, c := range []struct{ name, layers, want, fails string }{
		{name: "names", layers: "./,./a/b=1,/c=2,d//./e/../f=3", want: "a/ a/b=1 c=2 d/ d/f=3"},
		{name: "modes", layers: "6755 setuid=1,0 secret=2,0 closed/,closed/f=3,555 fixed/,1777 tmp/;fixed/f=4,secret=5", want: "closed/ closed/f=3 fixed/ fixed/f=4 secret=5 setuid*=1 tmp/"},
		{name: "devices", layers: "null=1;null!,pipe|", want: ""},
		{name: "kinds replace each other", layers: "a/x=1,b=2,c->b;a=3,b/,c/", want: "a=3 b/ c/"},
		{name: "whiteouts", layers: "a/x=1,b=2,c=3;.wh.a,.wh.b,.wh.none", want: "c=3"},
		{name: "a whiteout keeps its own layer", layers: "a/x=1;a/y=2,b=3,.wh.a,.wh.b", want: "a/ a/y=2 b=3"},
		{name: "opaque, first", layers: "a/x=1,b=2;a/.wh..wh..opq,a/y=3", want: "a/ a/y=3 b=2"},
		{name: "opaque, last", layers: "a/x=1,a/d/x=2;a/d/y=3,a/.wh..wh..opq", want: "a/ a/d/ a/d/y=3"},
		{name: "opaque root", layers: "a/x=1;.wh..wh..opq,b=2", want: "b=2"},
		{name: "a hard link keeps its content", layers: "a=1,b=>/a;a=2", want: "a=2 b=1"},
		{name: "links to folders", layers: "usr/lib/,lib->/usr/lib,l->lib;lib/a=1,l/b=>lib/a", want: "l->lib lib->/usr/lib usr/ usr/lib/ usr/lib/a=1 usr/lib/b=1"},
		{name: "a folder becomes a link", layers: "a/x=1,a->b,a/y=2", want: "a->b b/ b/y=2"},

		{name: "through a climbing link", layers: "l->../outside,l/file=1", want: "l->../outside outside/ outside/file=1"},
		{name: "through an absolute link", layers: "l->OUT,l/file=1,l/new=1;.wh..wh..opq", want: ""},
		{name: "over a link", layers: "l->OUT/file;l=1", want: "l=1"},
		{name: "a folder over a link", layers: "l->OUT;777 l/", want: "l/"},
		{name: "whiteouts through a link", layers: "l->../outside;l/.wh.file,l/.wh..wh..opq", want: "l->../outside outside/"},
		{name: "a hard link to a link", layers: "l->../outside/file,h=>l", want: "h->../outside/file l->../outside/file"},
		{name: "a climbing name", layers: "a/../../outside/file=1", fails: "leads out of the image"},
		{name: "a climbing hard link", layers: "h=>../outside/file", fails: "leads out of the image"},
		{name: "an absolute hard link", layers: "h=>OUT/file", fails: "no such file"},
		{name: "a hard link through a link", layers: "l->OUT,h=>l/file", fails: "no such file"},
		{name: "a whiteout of the parent", layers: ".wh...", fails: "whiteout that names no file"},
		{name: "a loop", layers: "a->b,b->a,a/x=1", fails: "too many levels"},
		{name: "a file as a folder", layers: "a=1,a/\x1bx=2", fails: "\"a/\ufffdx\" cannot be unpacked (not a directory)"},
		{name: "too deep", layers: strings.Repeat("d/", maxDepth+2), fails: "too long"},
		{name: "too many files", layers: strings.Repeat("a=1,", 201) + "a=1", fails: "more than 200 files"},
		{name: "too many implied folders", layers: strings.Repeat("a/", 110) + "," + strings.Repeat("b/", 110), fails: "more than 200 files"},
		{name: "too large", layers: "a=" + strings.Repeat("0", 600<<10) + ";a=" + strings.Repeat("0", 600<<10), fails: "unpacks to more than"},
	} {
		t.Run(c.name, func(t *testing.T) {
			root, err := unpackBeside(t, func(outside string) (layers [][]byte) {
				for layer := range strings.SplitSeq(strings.ReplaceAll(c.layers, "OUT", "\x00"), ";") {
					entries := strings.Split(layer, ",")
					for i := range entries {
						entries[i] = strings.ReplaceAll(entries[i], "\x00", outside)
					}
					layers = append(layers, archive(t, entries...))
				}
				return layers
			})
			if c.fails != "" {
				if !strings.Contains(fault.Message(err), c.fails) {
					t.Errorf("got %v, want %q", err, c.fails)
				}
			} else if got := list(t, root); err != nil || got != c.want {
				t.Errorf("got %q (%v), want %q", got, err, c.want)
			}
		})
	}
}

func gzipped(t testing.TB, data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(data)
	check(t, err)
	check(t, w.Close())
	return out.Bytes()
}

func TestCompression(t *testing.T) {
	layer := archive(t, "a=1")
	for name, layer := range map[string][]byte{"none": layer, "gzip": gzipped(t, layer), "zstd": zstd.EncodeTo(nil, layer)} {
		root, err := unpackBeside(t, func(string) [][]byte { return [][]byte{layer} })
		check(t, err)
		if info, err := os.Stat(root + "/a"); err != nil || !info.ModTime().Equal(built) || list(t, root) != "a=1" {
			t.Errorf("%s: got %q (%v)", name, list(t, root), err)
		}
	}
}

func TestEndlessHeaders(t *testing.T) {
	longName := archive(t, strings.Repeat("é", 100)+"=")[:1024] // the extended header, without its entry
	_, err := unpackBeside(t, func(string) [][]byte { return [][]byte{gzipped(t, bytes.Repeat(longName, 2000))} })
	if fault.KindOf(err) != fault.Limit {
		t.Errorf("got %v", err)
	}
}

func TestSpareDisk(t *testing.T) {
	tree, err := newTree(t.TempDir(), limits{bytes: 1 << 20, entries: 10, reserved: 1 << 62}, false)
	check(t, err)
	defer tree.close()
	if err := tree.unpack(t.Context(), bytes.NewReader(archive(t, "a=1"))); !strings.Contains(fault.Message(err), "too little room") {
		t.Errorf("got %v", err)
	}
}

func FuzzUnpack(f *testing.F) {
	f.Add(archive(f, "l->../outside", "l/file=1", "h=>l/file", "l/.wh..wh..opq", "d/", ".wh.d"))
	f.Fuzz(func(t *testing.T, layer []byte) {
		if _, err := unpackBeside(t, func(string) [][]byte { return [][]byte{layer, layer} }); err != nil && fault.KindOf(err) == fault.Internal {
			t.Errorf("not fit for a user: %v", err)
		}
	})
}
