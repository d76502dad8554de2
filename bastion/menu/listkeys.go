package menu

import (
	"slices"
	"strings"
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/internal/plain"
)

const maxFilter = 100

func (l *list[T]) setFilter(filter string) {
	l.filter = plain.Clip(plain.Line(filter), maxFilter)
	l.refilter()
	l.choose()
}

func (l *list[T]) typing() bool { return l.filtering }

func (l *list[T]) paste(text string) {
	if l.filtering {
		l.setFilter(l.filter + strings.TrimSpace(text))
	}
}

func (l *list[T]) press(key tea.KeyPressMsg) bool {
	name := key.String()
	if l.filtering && l.editFilter(key) {
		return true
	} else if to, ok := scroll(name, l.cursor, l.height, len(l.visible)); ok {
		l.move(to)
		return true
	}
	r := l.selected()
	switch i := slices.IndexFunc(l.actions, func(a action[T]) bool { return a.key == name }); {
	case name == "/":
		l.filtering = true
	case name == "esc" && l.filter != "":
		l.setFilter("")
	case name == "v" && r != nil && l.sections != nil:
		l.m.open(&sheet{m: l.m, title: l.caption(r.item), live: func() doc { return l.detail.doc }})
	case i < 0:
		return false
	case l.actions[i].page != nil:
		l.actions[i].page()
	case r != nil:
		l.actions[i].row(r.item)
	}
	return true
}

func (l *list[T]) editFilter(key tea.KeyPressMsg) bool {
	switch key.String() {
	case "enter":
		l.filtering = false
	case "esc", "ctrl+c":
		l.filtering = false
		l.setFilter("")
	case "ctrl+u":
		l.setFilter("")
	case "backspace", "ctrl+h":
		_, last := utf8.DecodeLastRuneInString(l.filter)
		l.setFilter(l.filter[:len(l.filter)-last])
	case "up", "down", "pgup", "pgdown":
		return false
	default:
		l.setFilter(l.filter + key.Text)
	}
	return true
}

// scroll returns where a movement key leads from at. The caller keeps that within bounds.
func scroll(key string, at, page, end int) (to int, ok bool) {
	switch key {
	case "up", "k":
		return at - 1, true
	case "down", "j":
		return at + 1, true
	case "pgup", "ctrl+b":
		return at - page, true
	case "pgdown", "ctrl+f":
		return at + page, true
	case "home", "g":
		return 0, true
	case "end", "G":
		return end, true
	}
	return at, false
}

func (l *list[T]) hints(all bool) (hints []hint) {
	r := l.selected()
	for _, a := range l.actions {
		applies := a.page != nil || r != nil && (a.offered == nil || a.offered(r.item))
		if (all || applies) && (!a.admin || l.m.me.Admin) {
			hints = append(hints, hint{a.key, a.does})
		}
	}
	if !all && len(l.table.rows) > 0 {
		hints = append(hints, hint{"/", "filter"})
	}
	return hints
}
