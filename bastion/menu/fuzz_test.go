package menu

import (
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"

	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/internal/plain"
)

// However the network cuts what is typed, the keys are the same, and a paste is never keys.
func FuzzKeyboard(f *testing.F) {
	f.Add("a\x1b[B\r\né\x1bOA\x1b\x1bj\x1b]11;rgb:ff/ff/ff\a\x1b[?62c")
	f.Fuzz(func(t *testing.T, typed string) {
		if len(typed) > 1024 {
			return
		}
		// A letter and its accent are one key only if they come together.
		ascii := !strings.ContainsFunc(typed, func(r rune) bool { return r > unicode.MaxASCII })
		if whole, cut := decodeAll(t, strings.NewReader(typed)), decodeAll(t, iotest.OneByteReader(strings.NewReader(typed))); ascii && !slices.Equal(whole, cut) {
			t.Errorf("%q is %q whole, and %q cut", typed, whole, cut)
		}
		body, _, _ := strings.Cut(typed, ansi.BracketedPasteEnd)
		if got := decodeAll(t, iotest.HalfReader(strings.NewReader(ansi.BracketedPasteStart+body+ansi.BracketedPasteEnd+"q"))); !slices.Equal(got, []string{body, "q"}) {
			t.Errorf("pasting %q gives %q", body, got)
		}
	})
}

// Text from anywhere fits its place, and wrapping drops none of it.
func FuzzLayout(f *testing.F) {
	f.Add("a long-word 世界世界世界 e\u0301\x1b[2J", uint8(3))
	f.Fuzz(func(t *testing.T, content string, size uint8) {
		cells := 4 + int(size)
		if got := (line{text(content)}).fit(cells); got.width() != cells {
			t.Errorf("%q is fitted to %d cells, not %d", content, got.width(), cells)
		}
		var all string
		for _, row := range (doc{{text(content)}}).wrap(cells) {
			for _, s := range row {
				all += s.text
			}
		}
		if strings.ReplaceAll(all, " ", "") != strings.ReplaceAll(plain.Line(content), " ", "") {
			t.Errorf("%q is wrapped to %q", content, all)
		}
	})
}
