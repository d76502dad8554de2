package text

import (
	"strings"

	"github.com/aymanbagabas/go-udiff"
)

// Diff shows the lines that change, with one line of context.
func Diff(before, after string) (d Doc) {
	unified, err := udiff.ToUnifiedDiff("", "", before, udiff.Lines(before, after), 1)
	if err != nil { // cannot happen: the edits were made from this text
		return YAML(after)
	}
	marks := map[udiff.OpKind]Span{udiff.Insert: Good.Span("+ "), udiff.Delete: Bad.Span("- "), udiff.Equal: Faint.Span("  ")}
	for i, hunk := range unified.Hunks {
		if i > 0 {
			d = append(d, Faint.Linef("  ⋮"))
		}
		for _, l := range hunk.Lines {
			mark := marks[l.Kind]
			d = append(d, Line{{mark.Text + strings.TrimRight(l.Content, "\r\n"), mark.Tone}})
		}
	}
	return d
}

// YAML dims a document's keys and comments.
func YAML(file string) Doc {
	d := verbatim(file)
	for i, l := range d {
		if row := l[0].Text; strings.HasPrefix(strings.TrimSpace(row), "#") {
			d[i] = Line{Faint.Span(row)}
		} else if key, value, ok := strings.Cut(row+" ", ": "); ok {
			d[i] = Line{Faint.Span(key + ": "), Plain(strings.TrimSuffix(value, " "))}
		}
	}
	return d
}
