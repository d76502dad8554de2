package widget

import (
	"context"
	"strings"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Snippet is a named line of text.
type Snippet struct{ Name, Value string }

// Clipboard is a dialog of lines to copy. A digit sends one by OSC 52. Not every terminal
// allows that, so they are also drawn without a frame, to be selected with the mouse.
type Clipboard struct {
	Title string
	About text.Line
	Lines []Snippet
	// Verbatim is for lines that are not commands, and so wrap without a backslash.
	Verbatim bool
}

// Init implements Dialog.
func (*Clipboard) Init(context.Context) Request { return nil }

// Loading implements Dialog.
func (*Clipboard) Loading() bool { return false }

// Paste implements Dialog.
func (*Clipboard) Paste(string) {}

// Press implements Dialog.
func (c *Clipboard) Press(key tea.KeyPressMsg) Request {
	switch name, n := key.String(), int(key.Code-'1'); {
	case name == "esc", name == "q", name == "ctrl+c":
		return Close{}
	case len(name) == 1 && n >= 0 && n < len(c.Lines):
		return Batch{Copy(c.Lines[n].Value), success("Sent to the clipboard. If your terminal blocks that, select the text with the mouse.")}
	}
	return nil
}

// Keys implements Dialog.
func (c *Clipboard) Keys() (keys []Key) {
	for i, l := range c.Lines {
		keys = append(keys, Key{string(rune('1' + i)), "copy " + l.Name})
	}
	return append(keys, Key{"esc", "close"})
}

// View implements Dialog.
func (c *Clipboard) View(t *text.Theme, width, height int) []string {
	rule := text.Accent.Span(strings.Repeat("─", width))
	d := text.Doc{{text.Accent.Span("── " + c.Title + " " + strings.Repeat("─", max(width-4-text.Width(c.Title), 0)))}}
	if c.About != nil {
		d = append(d, text.Doc{nil, c.About}.Wrap(width)...)
	}
	for i, l := range c.Lines {
		d = append(d, nil, append(text.Accent.Linef("%d ", i+1), text.Faint.Span(l.Name)))
		if c.Verbatim {
			d = append(d, text.Doc{{text.Plain(l.Value)}}.Wrap(width)...)
		} else {
			d = append(d, wrapCommand(l.Value, width)...)
		}
	}
	d = append(d, nil, text.Line{rule})
	return t.PaintAll(d[:min(len(d), height)], width)
}

// wrapCommand breaks a command with backslashes, so that it still runs when it is selected and pasted.
func wrapCommand(command string, width int) (d text.Doc) {
	for len(command) > width {
		head, tail := breakCommand(command, width)
		if len(tail) >= len(command) {
			break
		}
		d, command = append(d, text.Line{text.Plain(head + `\`)}), tail
	}
	return append(d, text.Line{text.Plain(command)})
}

// breakCommand leaves room for a backslash after head, and prefers the end of a word.
// Within single quotes a backslash continues nothing, so it closes them and opens them again.
func breakCommand(command string, width int) (head, tail string) {
	head, tail = "", command
	quoted, escaped, atWord := false, false, false
	for i, r := range command {
		switch {
		case i >= width:
			return head, tail
		case i == 0, escaped:
		case !quoted && command[i-1] == ' ':
			head, tail, atWord = command[:i], command[i:], true
		case !quoted && !atWord:
			head, tail = command[:i], command[i:]
		case !atWord && i < width-1:
			head, tail = command[:i]+"'", "'"+command[i:]
		}
		quoted, escaped = quoted != (r == '\'' && !escaped), r == '\\' && !quoted && !escaped
	}
	return head, tail
}
