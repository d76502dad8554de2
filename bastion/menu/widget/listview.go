package widget

import (
	"slices"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// sideBySide is the width from which the detail goes beside the table.
const sideBySide = 150

// View implements Page.
func (l *List[T]) View(t *text.Theme, heading text.Line, width, height int) []string {
	r := l.rows.selected()
	if l.Detail.Load == nil || r == nil {
		return l.tableView(t, heading, width, height)
	}
	var prompt text.Line
	if l.Detail.Review.ready(r.item) && l.Actions[0].When(r.item) {
		prompt = text.Line{text.Accent.Span(l.Actions[0].Key), text.Faint.Span(" to " + l.Actions[0].Help)}
	}
	if width >= sideBySide {
		right := min(width/2, 100)
		view := l.tableView(t, heading, width-right, height)
		for i, row := range l.detail.view(t, prompt, right, height) {
			view[i] += row
		}
		return view
	}
	// The table takes the height that all its rows need, filtered or not, so that typing moves nothing.
	const frameAndHeader, minRows = 3, 3
	fixed := frameAndHeader + len(l.banner)
	upper := max(min(fixed+len(l.rows.table.rows), height-l.Detail.Height-2), fixed+minRows)
	if height-upper < 3 {
		l.Detail.Review.setClipped(true)
		return l.tableView(t, heading, width, height)
	}
	return slices.Concat(l.tableView(t, heading, width, upper), l.detail.view(t, prompt, width, height-upper))
}

func (l *List[T]) tableView(t *text.Theme, heading text.Line, width, height int) []string {
	frame := text.Box{Title: heading, Note: l.rows.position(), Edge: text.Border, Width: width, Height: height}
	content := t.Padded(l.banner.Wrap(width-4), width)
	room := height - 2 - len(content)
	if l.rows.selected() != nil {
		return t.Frame(frame, append(content, l.rows.view(t, width-2, room)...))
	}
	var placeholder text.Doc
	switch {
	case l.failure != nil:
		placeholder = text.Doc{l.failure}
	case !l.loaded:
	case len(l.rows.table.rows) > 0:
		placeholder = text.Doc{text.Strong.Linef("Nothing matches “%s”", l.rows.filter.value), nil, text.Press("esc", "to clear the filter.")}
	default:
		placeholder = l.Empty
	}
	return t.Frame(frame, append(content, t.Padded(centre(placeholder, width-4, room), width)...))
}

func centre(d text.Doc, width, height int) text.Doc {
	d = d.Wrap(min(width, 68))
	centred := make(text.Doc, max(height-len(d), 0)*2/5)
	for _, l := range d {
		centred = append(centred, append(text.Line{text.Plain(text.Blank((width - l.Width()) / 2))}, l...))
	}
	return centred
}
