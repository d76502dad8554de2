package menu

import (
	"fmt"
	"strings"
	"time"

	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/internal/plain"
)

const labelWidth = 10

// span is text in one tone. Screens are made of spans and never of escape
// sequences: theme.paint cleans every span, so no caller can forget to.
type span struct {
	text string
	tone tone
}

type line []span

// doc is lines that are yet to be wrapped.
type doc []line

func say(t tone, format string, args ...any) line { return line{{fmt.Sprintf(format, args...), t}} }

// fact is a labelled line, which wraps under its value.
func fact(name string, value ...span) line {
	return append(line{{fmt.Sprintf("%-*s ", labelWidth-1, name), label}}, value...)
}

func text(s string) span { return span{s, normal} }

// verbatim splits a file into lines.
func verbatim(file string) (d doc) {
	for row := range strings.Lines(strings.ReplaceAll(strings.ReplaceAll(file, "\r\n", "\n"), "\t", "    ")) {
		d = append(d, line{text(strings.TrimSuffix(row, "\n"))})
	}
	return d
}

// width counts cells as Bubble Tea's renderer does.
func width(s string) int { return ansi.StringWidthWc(s) }

func (l line) width() (cells int) {
	for _, s := range l {
		cells += width(plain.Line(s.text))
	}
	return cells
}

// fit cuts or pads l to exactly that many cells.
func (l line) fit(cells int) (fitted line) {
	for _, s := range l {
		s.text = plain.Line(s.text)
		if width(s.text) > cells {
			s.text = ansi.TruncateWc(s.text, cells, "…")
			return append(fitted, s, text(blank(cells-width(s.text))))
		}
		fitted, cells = append(fitted, s), cells-width(s.text)
	}
	return append(fitted, text(blank(cells)))
}

func blank(cells int) string { return strings.Repeat(" ", max(cells, 0)) }

// spread puts left and right at the two ends of a line. Left gives way.
func spread(left, right line, cells int) line {
	return append(left.fit(max(cells-right.width(), 0)), right...)
}

// wrap breaks lines between words, and inside a word that no line could hold. It drops nothing.
func (d doc) wrap(cells int) (wrapped doc) {
	cells = max(cells, 4)
	for _, l := range d {
		indent := 0
		if len(l) > 1 && l[0].tone == label {
			indent = min(width(l[0].text), cells/2)
		}
		row, used := line{}, 0
		breakRow := func() { wrapped, row, used = append(wrapped, row), line{text(blank(indent))}, indent }
		for _, s := range l {
			for word := range strings.SplitAfterSeq(plain.Line(s.text), " ") {
				need := width(strings.TrimSuffix(word, " "))
				if used+need > cells && need <= cells-indent {
					breakRow()
				}
				for ; used+need > cells; breakRow() {
					head := ansi.TruncateWc(word, cells-used, "")
					if head == "" && used == indent {
						break
					}
					row, word, need = append(row, span{head, s.tone}), word[len(head):], need-width(head)
				}
				if used+need == cells {
					word = strings.TrimSuffix(word, " ")
				}
				row, used = append(row, span{word, s.tone}), used+width(word)
			}
		}
		wrapped = append(wrapped, row)
	}
	return wrapped
}

func count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

func number[N int | uint64](n N) span {
	if n == 0 {
		return span{"0", faint}
	}
	return text(fmt.Sprint(n))
}

func yesNo(b bool) span {
	if b {
		return text("yes")
	}
	return span{"no", faint}
}

func ago(t time.Time) span { return span{plain.Ago(t), faint} }

// stamp is in UTC, since SSH does not tell the client's zone.
func stamp(t time.Time) span { return text(t.UTC().Format("2006-01-02 15:04:05 UTC")) }
