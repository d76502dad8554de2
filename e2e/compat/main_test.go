// Package compat tests today's programs against what was recorded from each release. See docs/compatibility.md.
package compat

import (
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

var recordTo = flag.String("record", "", "write the records to this folder instead of checking them; ./record sets this")

func TestMain(m *testing.M) { rig.Main(m) }

// release is a released commit, and the name of its folder in testdata/releases.
type release string

func (r release) path(name string) string {
	return filepath.Join("testdata/releases", string(r), name)
}

// forEachRelease runs check as a subtest for each release.
func forEachRelease(t *testing.T, check func(t *testing.T, r release)) {
	folders := rig.Of(os.ReadDir("testdata/releases")).OK(t)
	if len(folders) == 0 {
		t.Fatal("found no record of a release; see docs/compatibility.md")
	}
	for _, folder := range folders {
		t.Run(folder.Name(), func(t *testing.T) { check(t, release(folder.Name())) })
	}
}
