//go:build linux

package archive

import (
	"bytes"
	"io"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/postern-ssh/postern/e2e/tartrap"
)

func FuzzUnpack(f *testing.F) {
	compressor, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	tartrap.Fuzz(f, func(t *testing.T, dir string, a tartrap.Archive) {
		listed := Totals{a.Files, a.Bytes}
		if Unpack(dir, bytes.NewReader(compressor.EncodeAll(a.Tar, nil)), listed, quiet) != nil {
			return
		}
		if again, err := Pack(dir, io.Discard, quiet); err != nil || again != listed {
			t.Errorf("%v were unpacked, and %v are there: %v", listed, again, err)
		}
	})
}
