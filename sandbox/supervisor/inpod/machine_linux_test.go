package inpod

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestOnlyAPodsOwnUserNamespaceWillDo(t *testing.T) {
	for mapping, want := range map[string]bool{
		"         0 2883584      65536\n": true, "0 131072 131072": true,
		"0 0 4294967295": false, "0 1000 1\n1 100000 65536": false, "0 100000 1000": false, "": false,
	} {
		if isPodMapping(mapping) != want {
			t.Errorf("%q: got %v", mapping, !want)
		}
	}
}

func TestLayerIsEmptiedOnceForEachReset(t *testing.T) {
	// Not TempDir, whose removal would race with that of a discarded layer.
	volume, err := os.MkdirTemp("", "volume")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(volume)
	layer := filepath.Join(volume, "layer")
	for i, start := range []struct {
		reset string
		kept  bool
	}{{"", true}, {"a", false}, {"a", true}, {"", true}, {"b", false}} {
		if err := errors.Join(os.MkdirAll(filepath.Join(layer, "upper/usr"), 0o755), prepareLayer(layer, start.reset)); err != nil {
			t.Fatal(err)
		} else if exists(layer, "upper/usr") != start.kept {
			t.Errorf("start %d, with %q: kept is %v", i, start.reset, !start.kept)
		}
	}
}
