package checkout

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// These are the states that a crash can leave. None needs the remote, which does not exist.
func TestCloneResumes(t *testing.T) {
	for name, c := range map[string]struct{ before, after []string }{
		"half moved up":   {[]string{"a", staging + "/whole/b"}, []string{"a", "b"}},
		"work and debris": {[]string{"work", staging + "/" + partial + "/half"}, []string{"work"}},
	} {
		dir := t.TempDir()
		for _, file := range c.before {
			path := filepath.Join(dir, file)
			if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, nil, 0o600) != nil {
				t.Fatal("cannot write", path)
			}
		}
		result := Clone(dir, protocol.Checkout{URL: "none"}, io.Discard)
		entries, _ := os.ReadDir(dir)
		if result.Problem != "" || !slices.EqualFunc(entries, c.after, func(e os.DirEntry, want string) bool { return e.Name() == want }) {
			t.Errorf("%s: got %v, %v", name, entries, result)
		}
	}
}
