package widget

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	gutter    = 2
	maxCell   = 512 // bytes
	minColumn = 6
	// Optional columns stay only if every column can have preferredColumn cells, or all that it needs.
	preferredColumn = 28
)

// Column is a column of a List.
type Column[T any] struct {
	Title string
	Cell  func(T) text.Span
	// Optional columns are left out of a narrow window, the last one first.
	Optional bool
}

type row[T any] struct {
	item   T
	id     string
	cells  []text.Span
	search string
}

// table measures its rows once, so that drawing costs only what is visible.
type table[T any] struct {
	columns []Column[T]
	rows    []row[T]
	widths  []int
}

func newTable[T any](columns []Column[T], items []T, id func(T) string) table[T] {
	t := table[T]{columns, make([]row[T], len(items)), make([]int, len(columns))}
	for i, c := range columns {
		t.widths[i] = text.Width(c.Title)
	}
	for i, item := range items {
		r := row[T]{item: item, id: id(item), cells: make([]text.Span, len(columns))}
		var search strings.Builder
		for j, c := range columns {
			cell := c.Cell(item)
			if cell.Text = plain.Line(plain.Clip(cell.Text, maxCell)); cell.Text == "" {
				cell = text.Faint.Span("-")
			}
			r.cells[j], t.widths[j] = cell, max(t.widths[j], text.Width(cell.Text))
			search.WriteString(strings.ToLower(cell.Text) + " ")
		}
		r.search = search.String()
		t.rows[i] = r
	}
	return t
}

// matching returns the rows that have every word of filter in some column.
func (t table[T]) matching(filter string) (rows []*row[T]) {
	words := strings.Fields(strings.ToLower(filter))
	for i := range t.rows {
		if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(t.rows[i].search, word) }) {
			rows = append(rows, &t.rows[i])
		}
	}
	return rows
}

// layout returns each column's width with its gutter, or zero for one that is left out.
func (t table[T]) layout(width int) []int {
	widths := make([]int, len(t.widths))
	for i, w := range t.widths {
		widths[i] = min(w, width) + gutter
	}
	total := func(limit int) (sum int) {
		for _, w := range widths {
			sum += min(w, limit)
		}
		return sum
	}
	for i := len(widths) - 1; i >= 0 && total(preferredColumn) > width; i-- {
		if t.columns[i].Optional {
			widths[i] = 0
		}
	}
	for total(width*2) > width && slices.Max(widths) > minColumn {
		widths[slices.Index(widths, slices.Max(widths))]--
	}
	// Spare room goes between the columns, up to the point where a row gets hard to follow.
	spare := min(max(width-total(width*2), 0)/len(widths), 4)
	for i := range widths {
		if widths[i] > 0 {
			widths[i] += spare
		}
	}
	return widths
}

func (t table[T]) header(widths []int) text.Line {
	titles := make([]text.Span, len(t.columns))
	for i, c := range t.columns {
		titles[i] = text.Label.Span(c.Title)
	}
	return cellsLine(" ", titles, widths)
}

func cellsLine(marker string, cells []text.Span, widths []int) text.Line {
	l := text.Line{text.Accent.Span(marker + " ")}
	for i, cell := range cells {
		if widths[i] > 0 {
			l = append(append(l, text.Line{cell}.Fit(widths[i]-gutter)...), text.Plain(text.Blank(gutter)))
		}
	}
	return l
}
