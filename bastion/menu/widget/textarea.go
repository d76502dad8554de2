package widget

import (
	"strings"

	"charm.land/bubbles/v2/textarea"
	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/internal/plain"
)

// TextArea edits a file.
type TextArea struct{ input textarea.Model }

// FitsTextArea reports whether a TextArea can hold value.
func FitsTextArea(value string) bool {
	return len(value) <= maxArea && strings.Count(value, "\n") < maxAreaLines
}

func cleanText(value string) string {
	return plain.Text(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimPrefix(value, "\ufeff")))
}

// NewTextArea returns a TextArea with the cursor at the start of value.
func NewTextArea(value string) *TextArea {
	a := &TextArea{textarea.New()}
	a.input.Prompt, a.input.MaxHeight, a.input.MaxWidth = "", 0, 0
	a.input.SetValue(cleanText(value))
	a.input.MoveToBegin()
	a.input.Focus()
	return a
}

// Value is what has been typed or chosen.
func (a *TextArea) Value() string { return a.input.Value() }

func (a *TextArea) press(key tea.KeyPressMsg) (bool, error) {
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

func (a *TextArea) paste(value string) error {
	if value = cleanText(value); !FitsTextArea(a.Value() + value) {
		return errTooLong
	}
	a.input, _ = a.input.Update(tea.PasteMsg{Content: value})
	return nil
}

func (a *TextArea) view(t *text.Theme, _ bool, width, height int) []string {
	a.input.SetStyles(t.AreaStyles())
	a.input.SetWidth(width)
	a.input.SetHeight(min(height, 40))
	view := strings.Split(a.input.View(), "\n")
	for i, row := range view {
		view[i] = fitPainted(row, width)
	}
	return view
}
