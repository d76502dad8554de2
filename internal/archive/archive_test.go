//go:build linux

package archive

import (
	"archive/tar"
	"bytes"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func quiet(Totals) {}

func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("bash", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func TestRoundTrip(t *testing.T) {
	from, to := t.TempDir(), t.TempDir()
	t.Cleanup(func() { sh(t, "/", "chmod -R u+w "+from+" "+to) })
	sh(t, from, `mkdir -p a/b empty ro; head -c 3000000 /dev/urandom >a/b/big; : >zero; echo x >run; chmod 751 run; ln run a/also
ln -s /etc/passwd absolute; ln -s ../missing a/dangling; echo y >ro/f; chmod 444 ro/f; chmod 555 ro; echo z >$'new\nline \xff'
mkdir $(printf 'd%.0s' {1..200}); echo long >$(printf 'd%.0s' {1..200})/$(printf 'f%.0s' {1..200}); find . -exec touch -hd 2020-02-02 {} +; mkfifo pipe`)
	var archive bytes.Buffer
	totals, err := Pack(from, &archive, quiet)
	if err != nil {
		t.Fatal(err)
	}
	whole := archive.Bytes()
	if err := Unpack(to, &archive, totals, quiet); err != nil {
		t.Fatal(err)
	}
	const list = `find . -mindepth 1 ! -type p -printf '%p %y %m %n %T@ %l\n' | sort; find . -type f -exec md5sum {} + | sort`
	if want, got := sh(t, from, list), sh(t, to, list); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}

	flipped := bytes.Clone(whole)
	flipped[len(flipped)/2] ^= 1
	for name, damaged := range map[string][]byte{"cut": whole[:len(whole)-2], "flipped": flipped} {
		dir := t.TempDir()
		if Unpack(dir, bytes.NewReader(damaged), totals, quiet) == nil {
			t.Errorf("an archive that was %s passed", name)
		}
		sh(t, dir, "chmod -R u+w .")
	}
}

func TestHostileArchivesStayInside(t *testing.T) {
	file := func(name string) tar.Header {
		return tar.Header{Name: name, Typeflag: tar.TypeReg, Mode: 0o644, Size: 3}
	}
	link := func(kind byte, name, to string) tar.Header {
		return tar.Header{Name: name, Typeflag: kind, Linkname: to}
	}
	folder := func(name string) tar.Header { return tar.Header{Name: name, Typeflag: tar.TypeDir, Mode: 0o777} }
	for name, headers := range map[string][]tar.Header{
		"climbing":           {file("../outside/new")},
		"climbing within":    {folder("a"), file("a/../../outside/new")},
		"absolute":           {file("OUTSIDE/new")},
		"through a link":     {link(tar.TypeSymlink, "a", "../outside"), file("a/new")},
		"over a link":        {link(tar.TypeSymlink, "a", "../outside/victim"), file("a")},
		"folder over a link": {link(tar.TypeSymlink, "a", "../outside"), folder("a")},
		"hard link out":      {link(tar.TypeLink, "a", "../outside/victim")},
		"hard link through":  {link(tar.TypeSymlink, "a", "OUTSIDE"), link(tar.TypeLink, "b", "a/victim")},
		"the top itself":     {folder(".")},
		"a device":           {{Name: "null", Typeflag: tar.TypeChar}},
		"more than listed":   {file("a"), file("b"), file("c")},
	} {
		top := t.TempDir()
		sh(t, top, "mkdir inside outside; echo kept >outside/victim")
		var archive bytes.Buffer
		compressor, _ := zstd.NewWriter(&archive)
		w, listed := tar.NewWriter(compressor), Totals{}
		for i, header := range headers {
			header.Name, header.Linkname = strings.Replace(header.Name, "OUTSIDE", top+"/outside", 1), strings.Replace(header.Linkname, "OUTSIDE", top+"/outside", 1)
			_ = w.WriteHeader(&header)
			_, _ = w.Write([]byte("bad")[:header.Size])
			if i < 2 {
				listed = Totals{listed.Files + 1, listed.Bytes + header.Size}
			}
		}
		if w.Close() != nil || compressor.Close() != nil {
			t.Fatal("cannot write the archive")
		}
		const state = "stat -c '%n %a %h' inside outside outside/*; cat outside/*"
		before := sh(t, top, state)
		err := Unpack(top+"/inside", &archive, listed, quiet)
		_ = os.Remove(top + "/inside/a") // a folder would add to its count of links
		if after := sh(t, top, state); err == nil || after != before {
			t.Errorf("%s: got %v, and\n%s", name, err, after)
		}
	}
}
