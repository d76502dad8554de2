package widget

import (
	"context"
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

const pickerRows = 6

// Choice is a row of a Picker.
type Choice struct{ Value, Note string }

// Picker is a list of choices that typing filters.
type Picker struct {
	// Load, if set, fetches the choices when the form opens.
	Load func(context.Context) ([]Choice, error)
	// Other, if set, lets the typed text itself be chosen, and is the note beside it.
	Other string
	// IsOther, if set, tells which texts Other is for. Any other text only filters.
	IsOther func(typed string) bool
	// Empty is shown while there is nothing to choose.
	Empty string
	// Remote means that the choices come from outside the gateway, and so may never come.
	Remote bool

	query   *Input
	choices []Choice
	matches []Choice
	index   int
	status  text.Line
	loading bool
	cancel  context.CancelFunc
}

// Loaded is false while the choices are loading, and if that failed.
func (p *Picker) Loaded() bool { return p.status == nil }

// fill loads the choices in the background, in place of any earlier ones.
func (p *Picker) fill(ctx context.Context, load func(context.Context) ([]Choice, error)) Request {
	if p.cancel != nil {
		p.cancel()
	}
	ctx, p.cancel = context.WithCancel(ctx)
	p.choices, p.status, p.loading = nil, text.Faint.Linef("Loading…"), true
	p.match()
	return Job(load, func(choices []Choice, err error) Request {
		if ctx.Err() != nil {
			return nil
		} else if p.choices, p.status, p.loading = choices, nil, false; err != nil {
			p.status = text.Problem(err)
		}
		p.match()
		return nil
	}).until(ctx)
}

// match puts what was typed first, if it can be chosen, so that Enter never takes a longer name in its place.
func (p *Picker) match() {
	typed, exact := p.query.Value(), false
	p.matches, p.index = nil, 0
	wanted := strings.ReplaceAll(typed, "~", "/")
	for _, c := range p.choices {
		if c.Value == wanted {
			p.matches, exact = slices.Insert(p.matches, 0, c), true
		} else if strings.Contains(strings.ToLower(c.Value), strings.ToLower(wanted)) {
			p.matches = append(p.matches, c)
		}
	}
	if p.Other != "" && typed != "" && !exact && (len(p.matches) == 0 || p.IsOther == nil || p.IsOther(typed)) {
		note := p.Other
		if p.status != nil { // without the choices, it may or may not be one of them
			note = ""
		}
		p.matches = slices.Insert(p.matches, 0, Choice{typed, note})
	}
}

// Value is the choice under the cursor.
func (p *Picker) Value() string {
	if len(p.matches) == 0 {
		return ""
	}
	return p.matches[p.index].Value
}

func (p *Picker) paste(pasted string) error {
	defer p.match()
	return p.query.paste(pasted)
}

func (p *Picker) press(key tea.KeyPressMsg) (bool, error) {
	switch name := key.String(); name {
	case "up", "down", "pgup", "pgdown":
		to, _ := scroll(name, p.index, pickerRows, 0)
		p.index = max(min(to, len(p.matches)-1), 0)
		return true, nil
	}
	before := p.query.Value()
	used, err := p.query.press(key)
	if p.query.Value() != before {
		p.match()
	}
	return used, err
}

func (p *Picker) view(t *text.Theme, focused bool, width, height int) []string {
	if !focused {
		return t.PaintAll(text.Doc{{text.Plain(p.Value())}}, width)
	}
	view, height := p.query.view(t, true, width, 1), max(min(height-1, pickerRows), 1)
	first := max(p.index-height+1, 0)
	for i, c := range p.matches[first:min(first+height, len(p.matches))] {
		note := text.Line{text.Faint.Span(c.Note + " ")}
		note = note.Fit(min(note.Width(), max(width-4-text.Width(c.Value), 0)))
		if first+i == p.index {
			view = append(view, t.PaintSelected(text.Spread(text.Line{text.Accent.Span("› "), text.Plain(c.Value)}, note, width)))
		} else {
			view = append(view, t.Paint(text.Spread(text.Line{text.Plain("  " + c.Value)}, note, width)))
		}
	}
	if p.status != nil {
		view = append(view, t.PaintAll(text.Doc{p.status}.Wrap(width), width)...)
	} else if len(p.choices) == 0 && len(p.matches) == 0 {
		view = append(view, t.PaintAll(text.Doc{{text.Faint.Span(p.Empty)}}.Wrap(width), width)...)
	}
	return append(view, t.PaintAll(make(text.Doc, max(height+1-len(view), 0)), width)...)
}
