package menu

import (
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// tabStyle is a way to draw the tabs.
type tabStyle struct {
	short, padded bool
	letters       int // the most cells for the name of a tab other than the current one
}

// twoRowHeight is the least height of a window that has a row to spare for the admin's tabs.
const twoRowHeight = 20

// bar is one row, or two where that keeps an admin's tabs their names.
func (t *tabs) bar(width, height int, draftsPending bool) text.Doc {
	admins := slices.IndexFunc(t.all, func(tab *tab) bool { return tab.forAdmins })
	if admins > 0 && height >= twoRowHeight && t.draw(0, len(t.all), tabStyle{short: true, letters: width}, draftsPending).Width() > width {
		return text.Doc{t.row(0, admins, width, draftsPending), t.row(admins, len(t.all), width, draftsPending)}
	}
	return text.Doc{t.row(0, len(t.all), width, draftsPending)}
}

// row drops the long names, the padding and then the ends of names, until it fits. The numbers are keys, and always stay.
func (t *tabs) row(from, to, width int, draftsPending bool) text.Line {
	styles := []tabStyle{{false, true, width}, {true, true, width}}
	for _, letters := range []int{width, 9, 8, 7, 6, 5, 4} {
		styles = append(styles, tabStyle{short: true, letters: letters})
	}
	for _, style := range styles {
		if bar := t.draw(from, to, style, draftsPending); bar.Width() <= width {
			return bar
		}
	}
	return t.draw(from, to, tabStyle{short: true}, draftsPending)
}

func (t *tabs) draw(from, to int, style tabStyle, draftsPending bool) (bar text.Line) {
	for i := from; i < to; i++ {
		tab := t.all[i]
		title := tab.name
		if style.short {
			title, _, _ = strings.Cut(title, " ")
		}
		if i != t.current {
			title = ansi.Truncate(title, style.letters, "…")
		}
		name := text.Faint.Linef("%d", i+1)
		if i == t.current || style.letters > 0 {
			name = append(text.Faint.Linef("%d ", i+1), text.Plain(title))
		}
		if tab.badged && draftsPending {
			name = append(name, text.Badge.Span("●"))
		}
		if style.padded || i == t.current {
			name = slices.Concat(text.Line{text.Plain(" ")}, name, text.Line{text.Plain(" ")})
		}
		for j := range name {
			if i == t.current {
				name[j].Tone = text.Selected
			}
		}
		if !style.padded || i == from {
			bar = append(bar, text.Plain(" "))
		}
		bar = append(bar, name...)
	}
	return bar
}

// heading names the tab's pages, or the path to the page that was opened from one.
func (t *tabs) heading() (heading text.Line) {
	pages, separator := t.tab().pages, " │ "
	if len(t.stack) > 0 {
		pages, separator = append([]widget.Page{pages[t.tab().page]}, t.stack...), " › "
	}
	for _, p := range pages {
		name := text.Faint.Span(p.Title())
		if p == t.page() {
			name.Tone = text.Accent
		}
		heading = append(heading, text.Border.Span(separator), name)
	}
	return heading[1:]
}

// keys are those that the footer always has room for.
func (t *tabs) keys() []widget.Key {
	keys := []widget.Key{{Name: "?", Help: "help"}, {Name: "q", Help: "quit"}}
	if len(t.stack) > 0 {
		keys[1] = widget.Key{Name: "esc", Help: "back"}
	} else if len(t.tab().pages) > 1 {
		keys = slices.Insert(keys, 0, widget.Key{Name: "]", Help: "view"})
	}
	return keys
}
