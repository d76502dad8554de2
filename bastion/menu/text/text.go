// Package text is the menu's styled text: lines that can be fitted and wrapped, and the theme that paints them.
package text

import (
	"fmt"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/internal/plain"
)

const labelWidth = 10

// Span is text in one tone. Screens are made of spans and never of escape
// sequences: Theme.Paint cleans every span, so no caller can forget to.
type Span struct {
	Text string
	Tone Tone
}

// Line is one line of spans.
type Line []Span

// Doc is lines that have not been wrapped yet.
type Doc []Line

// Span gives s the tone.
func (t Tone) Span(s string) Span { return Span{s, t} }

// Linef formats a line that is all in the tone.
func (t Tone) Linef(format string, args ...any) Line {
	return Line{t.Span(fmt.Sprintf(format, args...))}
}

// Fact is a line with a label. It wraps under its value.
func Fact(name string, value ...Span) Line {
	return append(Line{Label.Span(fmt.Sprintf("%-*s ", labelWidth-1, name))}, value...)
}

// Plain is s in the normal tone.
func Plain(s string) Span { return Normal.Span(s) }

// verbatim splits a file into lines.
func verbatim(file string) (d Doc) {
	for row := range strings.Lines(strings.ReplaceAll(strings.ReplaceAll(file, "\r\n", "\n"), "\t", "    ")) {
		d = append(d, Line{Plain(strings.TrimSuffix(row, "\n"))})
	}
	return d
}

// Width counts cells as Bubble Tea's renderer does.
func Width(s string) int { return ansi.StringWidthWc(s) }

// Width counts cells as Bubble Tea's renderer does.
func (l Line) Width() (width int) {
	for _, s := range l {
		width += Width(plain.Line(s.Text))
	}
	return width
}

// Fit cuts or pads l to exactly that width.
func (l Line) Fit(width int) (fitted Line) {
	for _, s := range l {
		s.Text = plain.Line(s.Text)
		if Width(s.Text) > width {
			s.Text = ansi.TruncateWc(s.Text, width, "…")
			return append(fitted, s, Plain(Blank(width-Width(s.Text))))
		}
		fitted, width = append(fitted, s), width-Width(s.Text)
	}
	return append(fitted, Plain(Blank(width)))
}

// Blank is that many spaces.
func Blank(width int) string { return strings.Repeat(" ", max(width, 0)) }

// Spread puts left and right at the two ends of a line. If both do not fit, left is cut.
func Spread(left, right Line, width int) Line {
	return append(left.Fit(max(width-right.Width(), 0)), right...)
}

// Wrap breaks lines between words, and inside a word that is too long for any line. It drops nothing.
func (d Doc) Wrap(width int) (wrapped Doc) {
	width = max(width, 4)
	for _, l := range d {
		indent := 0
		if len(l) > 1 && l[0].Tone == Label {
			indent = min(Width(l[0].Text), width/2)
		}
		row, used := Line{}, 0
		breakRow := func() { wrapped, row, used = append(wrapped, row), Line{Plain(Blank(indent))}, indent }
		for _, s := range l {
			for word := range strings.SplitAfterSeq(plain.Line(s.Text), " ") {
				need := Width(strings.TrimSuffix(word, " "))
				if used+need > width && need <= width-indent {
					breakRow()
				}
				for ; used+need > width; breakRow() {
					head := ansi.TruncateWc(word, width-used, "")
					if head == "" && used == indent {
						break
					}
					row, word, need = append(row, Span{head, s.Tone}), word[len(head):], need-Width(head)
				}
				if used+need == width {
					word = strings.TrimSuffix(word, " ")
				}
				row, used = append(row, Span{word, s.Tone}), used+Width(word)
			}
		}
		wrapped = append(wrapped, row)
	}
	return wrapped
}
