//go:build linux

package image

import (
	"bytes"
	"strings"
	"testing"

	"github.com/distribution/reference"

	"github.com/postern-ssh/postern/e2e/tartrap"
	"github.com/postern-ssh/postern/internal/fault"
)

func FuzzLayers(f *testing.F) {
	tartrap.Fuzz(f, func(t *testing.T, dir string, a tartrap.Archive) {
		tree, err := newTree(dir+"/root", testLimits, false)
		check(t, err)
		defer tree.close()
		for range 2 { // the second time, each entry meets one from a layer below
			if err := tree.unpack(t.Context(), bytes.NewReader(a.Tar)); err != nil && fault.KindOf(err) == fault.Internal {
				t.Errorf("not fit for a user: %v", err)
			}
		}
	})
}

// The registry that is asked is the one that the operator's rules have judged.
func FuzzParseName(f *testing.F) {
	for _, seed := range []string{"debian", "localhost/a", "Registry/a:1", "registry.example.com:5000/a/b:c", "[::1]:5/aa"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, image string) {
		parsed, err := parseName(image)
		if err != nil {
			return
		}
		judged, err := reference.ParseNormalizedNamed(image)
		check(t, err)
		asked, domain := parsed.Context().RegistryStr(), reference.Domain(judged)
		if asked != domain && asked != domain+":443" && asked != "index."+domain {
			t.Errorf("%q is judged at %s, and asked of %s", image, domain, asked)
		}
	})
}

func FuzzReadEnv(f *testing.F) {
	f.Add("PATH=/a\nSSH_X=1\n=x\nA=b=c\nA=d\nB")
	f.Fuzz(func(t *testing.T, lines string) {
		image, err := readEnv(strings.Split(lines, "\n"))
		seen := map[string]bool{"": true, "PATH": true}
		for _, entry := range image.Env {
			name, _, ok := strings.Cut(entry, "=")
			if !ok || seen[name] || strings.HasPrefix(name, "POSTERN_") || strings.HasPrefix(name, "SSH_") || strings.Contains(entry, "\x00") {
				t.Errorf("%q is set", entry)
			}
			seen[name] = true
		}
		if err == nil && image.Path == "" {
			t.Error("there is no PATH")
		}
	})
}
