package widget

import (
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Options is a choice among a few words.
type Options struct {
	words []string
	index int
}

// NewOptions starts at value, or else at the first word.
func NewOptions(value string, words ...string) *Options {
	return &Options{words, max(slices.Index(words, value), 0)}
}

// NewToggle returns the options no and yes.
func NewToggle(on bool) *Options { return NewOptions(text.YesNo(on).Text, "no", "yes") }

// Value is what has been typed or chosen.
func (o *Options) Value() string { return o.words[o.index] }

// On reports whether a toggle is at yes.
func (o *Options) On() bool           { return o.Value() == "yes" }
func (o *Options) paste(string) error { return nil }

func (o *Options) press(key tea.KeyPressMsg) (bool, error) { //nolint:unparam // it implements Editor
	switch key.String() {
	case "left":
		o.index = cycle(o.index-1, len(o.words))
	case "right", "space":
		o.index = cycle(o.index+1, len(o.words))
	default: // a letter selects the next word that starts with it
		for i := range o.words {
			if next := cycle(o.index+1+i, len(o.words)); key.Text != "" && strings.HasPrefix(o.words[next], key.Text) {
				o.index = next
				break
			}
		}
	}
	return !isFormKey(key), nil
}

func (o *Options) view(t *text.Theme, focused bool, width, _ int) []string {
	if !focused {
		return t.PaintAll(text.Doc{{text.Plain(o.Value())}}, width)
	}
	var row text.Line
	for i, word := range o.words {
		if i == o.index {
			row = append(row, text.Selected.Span("‹"+word+"›"), text.Plain(" "))
		} else {
			row = append(row, text.Faint.Span(word+" "))
		}
	}
	return t.PaintAll(text.Doc{row}.Wrap(width), width)
}

func cycle(i, n int) int { return (i%n + n) % n }
