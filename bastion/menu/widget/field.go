package widget

import (
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/internal/fault"
)

const labelWidth = 15

// Field is a row of a Form.
type Field struct {
	Name, Help string
	Editor     Editor
	// Check, if set, must pass before the cursor moves on. It is only a convenience: control checks again.
	Check func(string) error
	// Hidden, if set, takes the field out of the form while it is true.
	Hidden func() bool
	// Entered, if set, is called when the cursor arrives.
	Entered func() Request

	err     error
	initial string
}

// Required is a Check that refuses an empty value, with advice on what to enter.
func Required(advice string) func(string) error {
	return func(value string) error {
		if strings.TrimSpace(value) == "" {
			return fault.New(fault.Invalid, "this is empty; %s", advice)
		}
		return nil
	}
}

func (f *Field) visible() bool { return f.Hidden == nil || !f.Hidden() }

func (f *Field) validate() bool {
	if f.err = nil; f.Check != nil && f.visible() {
		f.err = f.Check(f.Editor.Value())
	}
	return f.err == nil
}

func (f *Field) changed() bool { return f.Editor.Value() != f.initial }

// unsaved ignores what was only picked, which is quick to pick again.
func (f *Field) unsaved() bool {
	switch f.Editor.(type) {
	case *Input, *TextArea:
		return f.changed()
	}
	return false
}

func (f *Field) view(t *text.Theme, focused bool, width, height int) (view []string) {
	name, indent := text.Line{text.Label.Span("  " + f.Name)}, labelWidth
	if f.Name == "" {
		name, indent = nil, 0
	} else if focused {
		name = text.Line{text.Accent.Span("› " + f.Name)}
	}
	width -= 4 + indent
	var failure []string
	if f.err != nil {
		failure = t.PaintAll(text.Doc{text.Problem(f.err)}.Wrap(width), width)
	}
	for _, row := range slices.Concat(f.Editor.view(t, focused, width, max(height-len(failure), 1)), failure) {
		view, name = append(view, " "+t.Paint(name.Fit(indent))+row+" "), nil
	}
	return view
}
