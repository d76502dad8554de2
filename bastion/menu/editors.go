package menu

import (
	"slices"
	"strings"

	"charm.land/bubbles/v2/textarea"
	"charm.land/bubbles/v2/textinput"
	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// The editors drop the commands that Bubbles returns. Those blink the cursor,
// and on Ctrl-V they would read the clipboard of the gateway's own machine.

const (
	maxEntry = 16 << 10
	// Bubbles wraps the whole text anew on each key, so larger files are for the commands.
	maxArea      = 64 << 10
	maxAreaLines = 2000
)

var (
	errTooLong = fault.New(fault.Limit, "that is too long for this field, so none of it was taken; larger input goes to a command on stdin")
	errLines   = fault.New(fault.Invalid, "that is several lines, so none of it was taken; paste only one")
)

// formKey reports whether a key moves through the form.
func formKey(key tea.KeyPressMsg) bool {
	return slices.Contains([]string{"enter", "tab", "shift+tab", "up", "down", "ctrl+s"}, key.String())
}

func exactly(painted string, cells int) string {
	painted = ansi.TruncateWc(painted, cells, "")
	return painted + blank(cells-width(painted))
}

// entry is one line of text.
type entry struct{ input textinput.Model }

func newEntry(value, placeholder string) *entry {
	e := &entry{textinput.New()}
	e.input.Prompt, e.input.Placeholder = "", plain.Line(placeholder)
	e.input.SetValue(plain.Line(value))
	return e
}

func newSecret(placeholder string) *entry {
	e := newEntry("", placeholder)
	e.input.EchoMode, e.input.EchoCharacter = textinput.EchoPassword, '•'
	return e
}

func (e *entry) value() string { return strings.TrimSpace(e.input.Value()) }

func (e *entry) press(key tea.KeyPressMsg) (bool, error) {
	if formKey(key) {
		return false, nil
	}
	key.Text = plain.Line(key.Text)
	return true, e.update(key, len(key.Text))
}

func (e *entry) paste(text string) error {
	if text = strings.Trim(text, "\r\n"); strings.ContainsAny(text, "\r\n") {
		return errLines
	}
	return e.update(tea.PasteMsg{Content: plain.Line(strings.ReplaceAll(text, "\t", " "))}, len(text))
}

func (e *entry) update(msg tea.Msg, adds int) error {
	if adds > 0 && len(e.input.Value())+adds > maxEntry {
		return errTooLong
	}
	e.input.Focus()
	e.input, _ = e.input.Update(msg)
	return nil
}

func (e *entry) view(t *theme, focused bool, cells, _ int) []string {
	if e.input.Blur(); focused {
		e.input.Focus()
	}
	e.input.SetStyles(t.input())
	e.input.SetWidth(cells - 1)
	e.input.SetCursor(e.input.Position()) // scrolls to it at the new width
	return []string{exactly(e.input.View(), cells)}
}

// area is a file's worth of text.
type area struct{ input textarea.Model }

func fitsArea(text string) bool {
	return len(text) <= maxArea && strings.Count(text, "\n") < maxAreaLines
}

func cleanText(text string) string {
	return plain.Text(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text))
}

func newArea(value string) *area {
	a := &area{textarea.New()}
	a.input.Prompt, a.input.MaxHeight, a.input.MaxWidth = "", 0, 0
	a.input.SetValue(cleanText(value))
	a.input.MoveToBegin()
	a.input.Focus()
	return a
}

func (a *area) value() string { return a.input.Value() }

func (a *area) press(key tea.KeyPressMsg) (bool, error) {
	switch key.String() {
	case "ctrl+s":
		return false, nil
	case "tab": // YAML forbids the character
		return true, a.paste("  ")
	case "enter":
		return true, a.paste("\n")
	}
	if key.Text != "" {
		return true, a.paste(key.Text)
	}
	a.input, _ = a.input.Update(key)
	return true, nil
}

func (a *area) paste(text string) error {
	if text = cleanText(text); !fitsArea(a.value() + text) {
		return errTooLong
	}
	a.input, _ = a.input.Update(tea.PasteMsg{Content: text})
	return nil
}

func (a *area) view(t *theme, _ bool, cells, rows int) []string {
	a.input.SetStyles(t.area())
	a.input.SetWidth(cells)
	a.input.SetHeight(min(rows, 40))
	view := strings.Split(a.input.View(), "\n")
	for i, row := range view {
		view[i] = exactly(row, cells)
	}
	return view
}

// options is a choice among a few words.
type options struct {
	words []string
	at    int
}

func newOptions(value string, words ...string) *options {
	return &options{words, max(slices.Index(words, value), 0)}
}

func newToggle(on bool) *options { return newOptions(yesNo(on).text, "no", "yes") }

func (o *options) value() string      { return o.words[o.at] }
func (o *options) on() bool           { return o.value() == "yes" }
func (o *options) paste(string) error { return nil }

func (o *options) press(key tea.KeyPressMsg) (bool, error) {
	switch key.String() {
	case "left":
		o.at = cycle(o.at-1, len(o.words))
	case "right", "space":
		o.at = cycle(o.at+1, len(o.words))
	default: // a letter leads to the next word that starts with it
		for i := range o.words {
			if next := cycle(o.at+1+i, len(o.words)); key.Text != "" && strings.HasPrefix(o.words[next], key.Text) {
				o.at = next
				break
			}
		}
	}
	return !formKey(key), nil
}

func (o *options) view(t *theme, focused bool, cells, _ int) []string {
	if !focused {
		return t.paintAll(doc{{text(o.value())}}, cells)
	}
	var row line
	for i, word := range o.words {
		if i == o.at {
			row = append(row, span{"‹" + word + "›", chosen}, text(" "))
		} else {
			row = append(row, span{word + " ", faint})
		}
	}
	return t.paintAll(doc{row}.wrap(cells), cells)
}
