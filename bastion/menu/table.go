package menu

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/plain"
)

const (
	gutter    = 2
	maxCell   = 512 // bytes
	minColumn = 6
	// roomy is the width that a column must be left with before optional ones may stay.
	roomy = 28
)

type column[T any] struct {
	title string
	cell  func(T) span
	// optional columns give way in a narrow window, the last one first.
	optional bool
}

type row[T any] struct {
	item   T
	id     string
	cells  []span
	search string
}

// table measures its rows once, so that drawing costs only what is visible.
type table[T any] struct {
	columns []column[T]
	rows    []row[T]
	widths  []int
}

func newTable[T any](columns []column[T], items []T, id func(T) string) table[T] {
	t := table[T]{columns, make([]row[T], len(items)), make([]int, len(columns))}
	for i, c := range columns {
		t.widths[i] = width(c.title)
	}
	for i, item := range items {
		r := row[T]{item: item, id: id(item), cells: make([]span, len(columns))}
		var search strings.Builder
		for j, c := range columns {
			cell := c.cell(item)
			if cell.text = plain.Line(plain.Clip(cell.text, maxCell)); cell.text == "" {
				cell = span{"-", faint}
			}
			r.cells[j], t.widths[j] = cell, max(t.widths[j], width(cell.text))
			search.WriteString(strings.ToLower(cell.text) + " ")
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
func (t table[T]) layout(cells int) []int {
	widths := make([]int, len(t.widths))
	for i, w := range t.widths {
		widths[i] = min(w, cells) + gutter
	}
	total := func(limit int) (sum int) {
		for _, w := range widths {
			sum += min(w, limit)
		}
		return sum
	}
	for i := len(widths) - 1; i >= 0 && total(roomy) > cells; i-- {
		if t.columns[i].optional {
			widths[i] = 0
		}
	}
	for total(cells*2) > cells && slices.Max(widths) > minColumn {
		widths[slices.Index(widths, slices.Max(widths))]--
	}
	// Spare room goes between the columns, up to the point where a row gets hard to follow.
	spare := min(max(cells-total(cells*2), 0)/len(widths), 4)
	for i := range widths {
		if widths[i] > 0 {
			widths[i] += spare
		}
	}
	return widths
}

func (t table[T]) header(widths []int) line {
	titles := make([]span, len(t.columns))
	for i, c := range t.columns {
		titles[i] = span{c.title, label}
	}
	return cellsLine(" ", titles, widths)
}

func cellsLine(marker string, cells []span, widths []int) line {
	l := line{{marker + " ", accent}}
	for i, cell := range cells {
		if widths[i] > 0 {
			l = append(append(l, line{cell}.fit(widths[i]-gutter)...), text(blank(gutter)))
		}
	}
	return l
}
