package widget

import (
	"slices"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// rows is a table with a filter and a cursor.
type rows[T any] struct {
	table       table[T]
	filter      filter
	visible     []*row[T]
	cursor, top int
	height      int          // how many rows were last drawn
	wanted      func(T) bool // the row to select once it is there
	newestFirst bool
}

func (rs *rows[T]) set(t table[T]) {
	rs.table = t
	rs.refilter()
}

// refilter keeps the cursor on its row, wherever that has moved.
func (rs *rows[T]) refilter() {
	was := rs.selected()
	rs.visible = rs.table.matching(rs.filter.value)
	i := slices.IndexFunc(rs.visible, func(r *row[T]) bool { return rs.wanted != nil && rs.wanted(r.item) })
	if i >= 0 {
		rs.wanted = nil
	} else if i = slices.IndexFunc(rs.visible, func(r *row[T]) bool { return was != nil && r.id == was.id }); i < 0 || rs.newestFirst && rs.cursor == 0 {
		i = rs.cursor
	}
	rs.cursor = max(min(i, len(rs.visible)-1), 0)
}

// selected is nil if no row is visible.
func (rs *rows[T]) selected() *row[T] {
	if rs.cursor >= len(rs.visible) {
		return nil
	}
	return rs.visible[rs.cursor]
}

// move reports whether key is a movement key.
func (rs *rows[T]) move(key string) bool {
	to, ok := scroll(key, rs.cursor, rs.height, len(rs.visible))
	if ok {
		rs.cursor, rs.wanted = max(min(to, len(rs.visible)-1), 0), nil
	}
	return ok
}

func (rs *rows[T]) position() text.Line {
	if len(rs.visible) == 0 {
		return rs.filter.view()
	}
	return append(rs.filter.view(), text.Faint.Linef("%d of %d", rs.cursor+1, len(rs.visible))...)
}

func (rs *rows[T]) view(t *text.Theme, width, height int) []string {
	widths := rs.table.layout(width - 2)
	view := []string{t.Paint(rs.table.header(widths).Fit(width))}
	rs.height = max(height-1, 1)
	rs.top = max(min(rs.top, rs.cursor, len(rs.visible)-rs.height), rs.cursor-rs.height+1, 0)
	for i := rs.top; i < min(rs.top+rs.height, len(rs.visible)); i++ {
		if i == rs.cursor {
			view = append(view, t.PaintSelected(cellsLine("›", rs.visible[i].cells, widths).Fit(width)))
		} else {
			view = append(view, t.Paint(cellsLine(" ", rs.visible[i].cells, widths).Fit(width)))
		}
	}
	return view
}
