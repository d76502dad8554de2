package widget

import (
	"unicode/utf8"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/internal/plain"
)

const maxFilter = 100

// filter is the words that the user typed after a slash.
type filter struct {
	value   string
	editing bool
}

func (f *filter) add(typed string) { f.value = plain.Clip(plain.Line(f.value+typed), maxFilter) }

// press reports whether the key was for the filter, and whether it was one that edits the value.
func (f *filter) press(key tea.KeyPressMsg) (used, changed bool) {
	switch name := key.String(); {
	case name == "esc" && f.value != "":
		*f = filter{}
	case !f.editing:
		f.editing = name == "/"
		return f.editing, false
	case name == "up", name == "down", name == "pgup", name == "pgdown":
		return false, false
	case name == "enter":
		f.editing = false
		return true, false
	case name == "esc", name == "ctrl+c":
		*f = filter{}
	case name == "ctrl+u":
		f.value = ""
	case name == "backspace", name == "ctrl+h":
		_, last := utf8.DecodeLastRuneInString(f.value)
		f.value = f.value[:len(f.value)-last]
	default:
		f.add(key.Text)
	}
	return true, true
}

func (f *filter) view() text.Line {
	switch {
	case f.editing:
		return text.Line{text.Warn.Span("/" + f.value), text.Selected.Span(" "), text.Plain(" ")}
	case f.value != "":
		return text.Warn.Linef("/%s ", f.value)
	}
	return nil
}
