package screen

import (
	"bytes"
	"slices"
	"testing"
	"unicode"
)

// Whatever a program prints, and however it is cut, the picture is the same and stays within its bounds.
func FuzzScreen(f *testing.F) {
	f.Add([]byte("a\r\n\x1b[32mb\x1b[?1049h\x1b=\x1b[>1u\x1b[2;4r\x1b[4 q\x1b]0;t\x07\x1b[3b\x1bc\x1b["), uint8(0))
	f.Fuzz(func(t *testing.T, output []byte, size uint8) {
		whole, cut := start(t, 5, ""), start(t, 5, "")
		_, intact := whole.handleFrame(outputFrame, output)
		for piece := range slices.Chunk(output, 1+int(size)) {
			_, ok := cut.handleFrame(outputFrame, piece)
			intact = intact && ok
		}
		// Serve replaces an emulator that broke. A letter and its accent are one cell only if they come together.
		if !intact || slices.ContainsFunc(output, func(b byte) bool { return b > unicode.MaxASCII }) {
			return
		}
		if got, want := cut.redraw(), whole.redraw(); !bytes.Equal(got, want) || len(cut.held) > maxHeld || cut.emulator.ScrollbackLen() > scrollback {
			t.Errorf("whole it is drawn as %q, and cut as %q", want, got)
		}
	})
}

func FuzzFrames(f *testing.F) {
	f.Add([]byte("\x01\x00\x00\x00\x02abc"))
	f.Add([]byte("\x00\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		var again bytes.Buffer
		in := bytes.NewReader(wire)
		if kind, body, err := readFrame(in); len(body) > maxFrame {
			t.Errorf("%d bytes were set aside", len(body))
		} else if err == nil && (writeFrame(&again, kind, body) != nil || !bytes.Equal(again.Bytes(), wire[:len(wire)-in.Len()])) {
			t.Errorf("%q is written back as %q", wire, &again)
		}
	})
}
