package text

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/plain"
)

func TestWrappingDropsNothing(t *testing.T) {
	const value = "a 宽宽宽宽宽宽宽宽宽宽宽 word-that-is-longer-than-a-line b"
	for width := 4; width < 70; width++ {
		var all string
		for _, row := range (Doc{Fact("key", Plain(value))}).Wrap(width) {
			for _, s := range row.Fit(width) {
				all += s.Text
			}
		}
		if got, want := strings.ReplaceAll(all, " ", ""), "key"+strings.ReplaceAll(value, " ", ""); got != want {
			t.Errorf("at %d cells: %q", width, got)
		}
	}
}

// Text from anywhere fits its place, and wrapping drops none of it.
func FuzzLayout(f *testing.F) {
	f.Add("a long-word 世界世界世界 e\u0301\x1b[2J", uint8(3))
	f.Fuzz(func(t *testing.T, content string, size uint8) {
		width := 4 + int(size)
		if got := (Line{Plain(content)}).Fit(width); got.Width() != width {
			t.Errorf("%q is fitted to %d cells, not %d", content, got.Width(), width)
		}
		var all string
		for _, row := range (Doc{{Plain(content)}}).Wrap(width) {
			for _, s := range row {
				all += s.Text
			}
		}
		if strings.ReplaceAll(all, " ", "") != strings.ReplaceAll(plain.Line(content), " ", "") {
			t.Errorf("%q is wrapped to %q", content, all)
		}
	})
}
