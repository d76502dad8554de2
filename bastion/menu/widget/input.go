package widget

import (
	"slices"
	"strings"

	"charm.land/bubbles/v2/textinput"
	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// Editor is the part of a field that takes input.
type Editor interface {
	Value() string
	press(tea.KeyPressMsg) (used bool, err error)
	paste(string) error
	// view returns at most height painted rows, of exactly that width.
	view(t *text.Theme, focused bool, width, height int) []string
}

// The editors drop the commands that Bubbles returns. Those blink the cursor,
// and on Ctrl-V they would read the clipboard of the gateway's own machine.

const (
	maxInput = 16 << 10
	// Bubbles wraps the whole text again on each key, so larger files need a command.
	maxArea      = 64 << 10
	maxAreaLines = 2000
)

var (
	errTooLong = fault.New(fault.Limit, "that is too long for this field, so it was not inserted; use a command instead, and give it the text on stdin")
	errLines   = fault.New(fault.Invalid, "that is several lines, so it was not inserted; paste one line")
)

// isFormKey reports whether a key moves through the form.
func isFormKey(key tea.KeyPressMsg) bool {
	return slices.Contains([]string{"enter", "tab", "shift+tab", "up", "down", "ctrl+s"}, key.String())
}

func fitPainted(painted string, width int) string {
	painted = ansi.TruncateWc(painted, width, "")
	return painted + text.Blank(width-text.Width(painted))
}

// Input edits one line of text.
type Input struct{ input textinput.Model }

// NewInput returns an Input that starts with value, and shows placeholder while it is empty.
func NewInput(value, placeholder string) *Input {
	e := &Input{textinput.New()}
	e.input.Prompt, e.input.Placeholder = "", plain.Line(placeholder)
	e.input.SetValue(plain.Line(value))
	return e
}

// NewSecret returns an Input that shows dots.
func NewSecret(placeholder string) *Input {
	e := NewInput("", placeholder)
	e.input.EchoMode, e.input.EchoCharacter = textinput.EchoPassword, '•'
	return e
}

// Value is what has been typed or chosen.
func (e *Input) Value() string { return strings.TrimSpace(e.input.Value()) }

func (e *Input) press(key tea.KeyPressMsg) (bool, error) {
	if isFormKey(key) {
		return false, nil
	}
	key.Text = plain.Line(key.Text)
	return true, e.update(key, len(key.Text))
}

func (e *Input) paste(value string) error {
	if value = strings.Trim(value, "\r\n\ufeff"); strings.ContainsAny(value, "\r\n") {
		return errLines
	}
	return e.update(tea.PasteMsg{Content: plain.Line(strings.ReplaceAll(value, "\t", " "))}, len(value))
}

func (e *Input) update(msg tea.Msg, adds int) error {
	if adds > 0 && len(e.input.Value())+adds > maxInput {
		return errTooLong
	}
	e.input.Focus()
	e.input, _ = e.input.Update(msg)
	return nil
}

func (e *Input) view(t *text.Theme, focused bool, width, _ int) []string {
	if e.input.Blur(); focused {
		e.input.Focus()
	}
	e.input.SetStyles(t.InputStyles())
	e.input.SetWidth(width - 1)
	e.input.SetCursor(e.input.Position()) // scrolls to it at the new width
	return []string{fitPainted(e.input.View(), width)}
}
