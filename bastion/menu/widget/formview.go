package widget

import (
	"slices"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Keys implements Dialog.
func (f *Form) Keys() (keys []Key) {
	if f.busy {
		return []Key{{"esc", "stop waiting"}}
	} else if f.asking != "" {
		return []Key{{"y", f.Verb}, {"n", "go back"}}
	}
	switch f.Fields[f.focus].Editor.(type) {
	case *TextArea:
		return []Key{{"ctrl+s", f.Verb}, {"esc", "cancel"}}
	case *Options:
		keys = []Key{{"←→", "choose"}}
	case *Picker:
		keys = []Key{{"↑↓", "choose"}}
	}
	if slices.ContainsFunc(f.Fields[f.focus+1:], (*Field).visible) {
		keys = append(keys, Key{"enter", "next"}, Key{"ctrl+s", f.Verb})
	} else {
		keys = append(keys, Key{"enter", f.Verb})
	}
	if f.focus > 0 {
		keys = append(keys, Key{"shift+tab", "back"})
	}
	return append(keys, Key{"esc", "cancel"})
}

// View implements Dialog.
func (f *Form) View(t *text.Theme, width, height int) []string {
	frame := text.Box{Title: text.Line{text.Accent.Span(f.Title)}, Edge: text.Accent, Width: min(width, dialogWidth)}
	if _, ok := f.Fields[0].Editor.(*TextArea); ok {
		frame.Width = min(width, 120)
	}
	foot := t.Padded(f.status(frame.Width-4), frame.Width)
	room := max(height-2-len(foot), 1)

	var content []string
	focusEnd := 0
	for i, field := range f.Fields {
		if field.visible() {
			content = append(content, field.view(t, i == f.focus, frame.Width, room)...)
		}
		if i == f.focus {
			focusEnd = len(content)
		}
	}
	if len(content) < room {
		content, focusEnd = append([]string{text.Blank(frame.Width - 2)}, content...), focusEnd+1
	}
	first := max(focusEnd-room, 0)
	content = append(content[first:min(first+room, len(content))], foot...)
	frame.Height = min(len(content)+2, height)
	return t.Frame(frame, content)
}

// status has room for two lines of help, so that the form keeps its size as the cursor moves.
func (f *Form) status(width int) text.Doc {
	status := text.Line{text.Faint.Span(f.Fields[f.focus].Help)}
	switch {
	case f.asking != "":
		status = append(text.Warn.Linef("! %s ", f.asking), text.Press("y", "to "+f.Verb+", or n to go back.")...)
	case f.leaving:
		status = text.Warn.Linef("! Press esc again to discard what you typed.")
	case f.busy:
		status = text.Line{text.Faint.Span(*f.progress.Load())}.Fit(width)
	case f.err != nil:
		status = text.Problem(f.err)
	}
	wrapped := text.Doc{nil, status}.Wrap(width)
	return append(wrapped, make(text.Doc, max(3-len(wrapped), 0))...)
}
