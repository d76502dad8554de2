package text

import (
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"
)

// Box is a frame, with a title on the left and a note on the right.
type Box struct {
	Title, Note   Line
	Edge          Tone
	Width, Height int
}

// Frame draws b around rows, which are painted and two cells narrower than b.
func (t *Theme) Frame(b Box, rows []string) []string {
	inner := b.Width - 2
	top := Line{b.Edge.Span("─")}
	if b.Title != nil {
		top = slices.Concat(top, Line{Plain(" ")}, b.Title.Fit(min(b.Title.Width(), inner-4)), Line{Plain(" ")})
	}
	var note Line
	if b.Note != nil && top.Width()+b.Note.Width()+3 <= inner {
		note = slices.Concat(Line{Plain(" ")}, b.Note, Line{Plain(" "), b.Edge.Span("─")})
	}
	rule := b.Edge.Span(strings.Repeat("─", max(inner-top.Width()-note.Width(), 0)))
	framed := []string{t.Paint(slices.Concat(Line{b.Edge.Span("╭")}, top, Line{rule}, note, Line{b.Edge.Span("╮")}))}
	side := t.Paint(Line{b.Edge.Span("│")})
	for i := range b.Height - 2 {
		row := Blank(inner)
		if i < len(rows) {
			row = rows[i]
		}
		framed = append(framed, side+row+side)
	}
	return append(framed, t.Paint(Line{b.Edge.Span("╰" + strings.Repeat("─", inner) + "╯")}))
}

// Padded paints lines for a box of that width, with a margin on both sides.
func (t *Theme) Padded(d Doc, width int) []string {
	rows := t.PaintAll(d, width-4)
	for i, row := range rows {
		rows[i] = " " + row + " "
	}
	return rows
}

// Overlay centres a dialog on the page, and dims the page.
func (t *Theme) Overlay(page, dialog []string, pageWidth int) []string {
	width := Width(dialog[0])
	x, y := (pageWidth-width)/2, max(len(page)-len(dialog), 0)/3
	faded := func(s string, width int) string { return t.Paint(Line{Border.Span(s)}.Fit(width)) }
	for i, row := range page {
		row = ansi.Strip(row)
		if i < y || i >= y+len(dialog) {
			page[i] = faded(row, pageWidth)
			continue
		}
		margin := 1
		if x < 8 { // such short pieces of text would only distract
			margin = x
		}
		page[i] = faded(ansi.TruncateWc(row, x-margin, ""), x) + dialog[i-y] +
			faded(Blank(margin)+ansi.TruncateLeftWc(row, x+width+margin, ""), pageWidth-x-width)
	}
	return page
}
