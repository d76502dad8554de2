package menu

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

const fieldLabel = 15

// editor is the part of a field that takes input.
type editor interface {
	press(tea.KeyPressMsg) (used bool, err error)
	paste(string) error
	value() string
	// view returns painted rows of exactly that width, and at most that many.
	view(t *theme, focused bool, cells, rows int) []string
}

type field struct {
	name, help string
	editor
	// check, if set, must pass before the cursor goes on. It runs without control, which checks again.
	check func(string) error
	// hidden, if set, takes the field out of the form while it is true.
	hidden func() bool
	// entered, if set, is called when the cursor arrives.
	entered func()

	problem line
	initial string
}

// form is a dialog of fields. It stays open, with all that was typed, until its operation has succeeded.
type form struct {
	m           *model
	title, verb string
	fields      []*field
	// submit, if set, reads the fields, and returns what to run in the background.
	submit func() operation
	// done, if set, follows a success.
	done func()

	ctx     context.Context
	cancel  context.CancelFunc
	focus   int
	problem line
	busy    bool
	leaving bool // Esc has been pressed once on unsaved input
	// progress is the operation's latest word.
	progress atomic.Pointer[string]
}

// visitor shows an operation's progress in the form.
func (f *form) visitor() workspace.Visitor {
	return workspace.Visitor{Agent: f.m.Agent, Progress: &lines{emit: func(said string) {
		f.progress.Store(new(strings.TrimSpace(strings.TrimPrefix(said, "postern: "))))
		f.m.redraw()
	}}}
}

func (m *model) ask(f *form) {
	f.m = m
	f.ctx, f.cancel = context.WithCancel(m.ctx)
	for _, field := range f.fields {
		field.initial = field.value()
	}
	m.open(f)
	f.focus = -1
	f.step(1)
}

func required(advice string) func(string) error {
	return func(value string) error {
		if strings.TrimSpace(value) == "" {
			return fault.New(fault.Invalid, "this is empty; %s", advice)
		}
		return nil
	}
}

func (f *field) visible() bool { return f.hidden == nil || !f.hidden() }

// loading holds keys back only for choices that come from the gateway itself. A repo may never answer.
func (f *form) loading() bool {
	p, ok := f.fields[f.focus].editor.(*picker)
	return ok && p.loading && !p.remote
}

func (f *form) close() { f.cancel() }

func (f *form) valid(field *field) bool {
	if field.problem = nil; field.check != nil && field.visible() {
		f.note(field, field.check(field.value()))
	}
	return field.problem == nil
}

func (f *form) note(field *field, err error) {
	if field.problem = nil; err != nil {
		field.problem = f.m.problem(err)
	}
}

// step reports false at the end of the form.
func (f *form) step(by int) bool {
	for i := f.focus + by; i >= 0 && i < len(f.fields); i += by {
		if field := f.fields[i]; field.visible() {
			if f.focus = i; field.entered != nil {
				field.entered()
			}
			return true
		}
	}
	return false
}

func (f *form) paste(text string) {
	if field := f.fields[f.focus]; !f.busy {
		f.note(field, field.paste(text))
	}
}

func (f *form) press(key tea.KeyPressMsg) {
	name, field, leaving := key.String(), f.fields[f.focus], f.leaving
	if f.leaving = false; name == "esc" || name == "ctrl+c" {
		if f.leaving = !leaving && !f.busy && f.unsaved(); !f.leaving {
			f.m.open(nil)
		}
		return
	} else if f.busy {
		return
	}
	if used, err := field.press(key); used {
		f.problem = nil
		f.note(field, err)
		return
	}
	switch name {
	case "shift+tab", "up":
		f.step(-1)
	case "tab", "down":
		if f.valid(field) {
			f.step(1)
		}
	case "enter":
		if f.valid(field) && !f.step(1) {
			f.send()
		}
	case "ctrl+s":
		f.send()
	}
}

// unsaved ignores what was only picked, which is quick to pick again.
func (f *form) unsaved() bool {
	return slices.ContainsFunc(f.fields, func(field *field) bool {
		switch field.editor.(type) {
		case *entry, *area:
			return field.value() != field.initial
		}
		return false
	})
}

func (f *form) send() {
	if i := slices.IndexFunc(f.fields, func(field *field) bool { return !f.valid(field) }); i >= 0 {
		f.focus = i
		return
	}
	if f.submit == nil {
		f.m.open(nil)
		f.done()
		return
	}
	f.busy, f.problem = true, nil
	f.progress.Store(new("Working…"))
	job(f.ctx, f.m, f.submit(), func(done string, err error) {
		switch f.busy = false; {
		case f.m.dialog != dialog(f) && err != nil: // cancelled
		case f.m.dialog != dialog(f): // too late
			f.m.report(done, nil)
		case err != nil:
			f.problem, f.m.notice = f.m.problem(err), nil
		default:
			f.m.open(nil)
			if f.m.report(done, nil); f.done != nil {
				f.done()
			}
		}
	})
}

func (f *form) hints() []hint {
	if f.busy {
		return []hint{{"esc", "stop waiting"}}
	}
	var hints []hint
	switch f.fields[f.focus].editor.(type) {
	case *area:
		return []hint{{"ctrl+s", f.verb}, {"esc", "cancel"}}
	case *options:
		hints = []hint{{"←→", "choose"}}
	case *picker:
		hints = []hint{{"↑↓", "choose"}}
	}
	if slices.ContainsFunc(f.fields[f.focus+1:], (*field).visible) {
		hints = append(hints, hint{"enter", "next"}, hint{"ctrl+s", f.verb})
	} else {
		hints = append(hints, hint{"enter", f.verb})
	}
	if f.focus > 0 {
		hints = append(hints, hint{"shift+tab", "back"})
	}
	return append(hints, hint{"esc", "cancel"})
}
