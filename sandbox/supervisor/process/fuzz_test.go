//go:build linux

package process

import (
	"bytes"
	"os"
	"testing"
)

// No name that a process gives itself changes whose child it seems to be.
func FuzzParent(f *testing.F) {
	f.Add("a) S 1 (\n")
	original, err := os.ReadFile("/proc/self/comm")
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = os.WriteFile("/proc/self/comm", bytes.TrimSpace(original), 0) })
	f.Fuzz(func(t *testing.T, name string) {
		if err := os.WriteFile("/proc/self/comm", []byte(name[:min(len(name), 15)]), 0); err != nil {
			t.Fatal(err)
		}
		if _, got, _ := inspect(os.Getpid()); got != os.Getppid() {
			t.Errorf("as %q, its parent is %d", name, got)
		}
	})
}
