package plain

import (
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"
)

func acts(r rune) bool {
	return r < ' ' || 0x7f <= r && r <= 0x9f || unicode.Is(unicode.Bidi_Control, r)
}

func FuzzClean(f *testing.F) {
	f.Add("é\x1b]0;x\x07\u009b\u202e\xff\r\n\tİK-", uint8(3))
	f.Fuzz(func(t *testing.T, text string, limit uint8) {
		line := Line(text)
		if !utf8.ValidString(line) || strings.ContainsFunc(line, acts) || Line(line) != line || Line(Text(text)) != line {
			t.Errorf("Line gave %q, and Text %q", line, Text(text))
		}
		if clipped := Clip(line, int(limit)); !strings.HasPrefix(line, clipped) || !utf8.ValidString(clipped) ||
			len(clipped) > int(limit) || len(clipped) <= min(len(line), int(limit))-utf8.UTFMax {
			t.Errorf("%q is clipped at %d to %q", line, limit, clipped)
		}
		if got := Label(text, int(limit)); len(got) > int(limit) || !labelForm.MatchString(got) {
			t.Errorf("Label gave %q", got)
		}
	})
}

var labelForm = regexp.MustCompile(`^([a-z0-9]+(-[a-z0-9]+)*)?$`)

// However a stream is cut, the same comes out, and none of it acts on a terminal.
func FuzzWriters(f *testing.F) {
	f.Add("\x1b[1;32m世界\x1b[0m\r\x1b]0;x\x07\xe4", uint8(0))
	f.Add("\x1b\x1b[m[m", uint8(0))
	f.Add("\x1b[1;4;38;2;255;255;255;48;2;255;255;255mlong", uint8(0))
	f.Fuzz(func(t *testing.T, text string, size uint8) {
		for _, wrap := range []func(io.Writer) io.Writer{Progress, Uncoloured} {
			var whole, cut strings.Builder
			_, _ = io.WriteString(wrap(&whole), text+"\n")
			w := wrap(&cut)
			for piece := range slices.Chunk([]byte(text+"\n"), 1+int(size)) {
				_, _ = w.Write(piece)
			}
			got := cut.String()
			if got != whole.String() || !strings.HasSuffix(got, "\n") || !utf8.ValidString(got) ||
				strings.ContainsFunc(got, func(r rune) bool { return acts(r) && !strings.ContainsRune("\n\t\r", r) }) {
				t.Errorf("whole it gives %q, and cut %q", &whole, got)
			}
		}
	})
}
