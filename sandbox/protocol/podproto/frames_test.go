package podproto

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"
)

// A stream gives back all that went in, and one that is cut anywhere never passes for whole.
func FuzzFrames(f *testing.F) {
	for _, size := range []int{0, 1, maxFrame, maxFrame + 1, 3 * maxFrame} {
		f.Add(bytes.Repeat([]byte{0}, size), uint(size))
	}
	f.Fuzz(func(t *testing.T, data []byte, cut uint) {
		var wire bytes.Buffer
		if err := WriteFrames(&wire, iotest.DataErrReader(bytes.NewReader(data))); err != nil {
			t.Fatal(err)
		}
		read := func(wire []byte) ([]byte, error) {
			frames, err := OpenFrames(iotest.HalfReader(bytes.NewReader(wire)))
			if err != nil {
				return nil, err
			}
			return io.ReadAll(frames)
		}
		if got, err := read(wire.Bytes()); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%d of %d bytes came through: %v", len(got), len(data), err)
		}
		if _, err := read(wire.Bytes()[:cut%uint(wire.Len())]); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("a cut stream gave %v", err)
		}
		_, _ = read(data) // what a sandbox makes up must not panic
	})
}
