package menu

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// tabStyle is a way to draw the tabs.
type tabStyle struct{ short, numbered, padded bool }

// bar drops the long names, the numbers, the padding and then the first tabs, until it fits.
func (t *tabs) bar(width int, draftsPending bool) text.Line {
	for _, style := range []tabStyle{{false, true, true}, {true, true, true}, {true, false, true}} {
		if bar := t.draw(0, len(t.all), style, draftsPending); bar.Width() <= width {
			return bar
		}
	}
	first, tight := 0, tabStyle{short: true}
	for first < t.current && t.draw(first, t.current+1, tight, draftsPending).Width() >= width {
		first++
	}
	return t.draw(first, len(t.all), tight, draftsPending)
}

func (t *tabs) draw(from, to int, style tabStyle, draftsPending bool) (bar text.Line) {
	for i := from; i < to; i++ {
		tab := t.all[i]
		name := text.Line{text.Plain(tab.name)}
		if style.short {
			name[0].Text, _, _ = strings.Cut(tab.name, " ")
		}
		if style.numbered {
			name = append(text.Faint.Linef("%d ", i+1), name...)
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
