package widget

import (
	"context"
	"io"
	"slices"
	"strings"
	"sync/atomic"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Form is a Dialog of fields. It stays open, with all that was typed, until its operation has succeeded.
type Form struct {
	Title, Verb string
	Fields      []*Field
	// Edits is for a form that changes something which exists. If no field has changed, it closes and saves nothing.
	Edits bool
	// Ask, if set, is called before Submit. It returns who else the change reaches, as a sentence to answer with y, or "".
	Ask func() string
	// Submit, if set, reads the fields, and returns what to run in the background.
	Submit func() Operation
	// Submitted, if set, is called right after Submit, to start work that goes on after the form has closed.
	Submitted func() Request
	// Done, if set, is called after a success.
	Done func() Request

	open    context.Context
	focus   int
	err     error
	busy    bool
	leaving bool   // Esc has been pressed once on unsaved input
	asking  string // what Ask returned, until it is answered

	progress   atomic.Pointer[string] // the operation's latest line
	progressed Signal
}

// Init implements Dialog.
func (f *Form) Init(ctx context.Context) Request {
	f.open, f.focus, f.progressed = ctx, -1, NewSignal()
	requests := Batch{f.progressed.redraw(ctx)}
	for _, field := range f.Fields {
		if p, ok := field.Editor.(*Picker); ok {
			if p.query = NewInput("", "type to filter"); p.Load != nil {
				requests = append(requests, f.Fill(p, p.Load))
			}
		}
		field.initial = field.Editor.Value()
	}
	entered, _ := f.step(1)
	return append(requests, entered)
}

// Fill replaces the choices of one of the form's pickers.
func (f *Form) Fill(p *Picker, load func(context.Context) ([]Choice, error)) Request {
	return p.fill(f.open, load)
}

// Progress returns a writer whose latest line the form shows while its operation runs.
func (f *Form) Progress() io.Writer {
	return NewLineWriter(func(latest string) {
		f.progress.Store(new(strings.TrimSpace(strings.TrimPrefix(latest, "postern: "))))
		f.progressed.Send()
	})
}

// Loading implements Dialog. Keys wait only for choices that come from the gateway itself: a repo may never answer.
func (f *Form) Loading() bool {
	p, ok := f.Fields[f.focus].Editor.(*Picker)
	return ok && p.loading && !p.Remote
}

// step moves the focus to the next visible field in that direction, if there is one.
func (f *Form) step(by int) (entered Request, moved bool) {
	for i := f.focus + by; i >= 0 && i < len(f.Fields); i += by {
		if field := f.Fields[i]; field.visible() {
			if f.focus = i; field.Entered != nil {
				entered = field.Entered()
			}
			return entered, true
		}
	}
	return nil, false
}

// Paste implements Dialog.
func (f *Form) Paste(pasted string) {
	if field := f.Fields[f.focus]; !f.busy && f.asking == "" {
		field.err = field.Editor.paste(pasted)
	}
}

// Press implements Dialog.
func (f *Form) Press(key tea.KeyPressMsg) Request {
	name, field, wasLeaving := key.String(), f.Fields[f.focus], f.leaving
	if f.asking != "" {
		return f.answer(name)
	} else if f.leaving = false; name == "esc" || name == "ctrl+c" {
		if f.leaving = !wasLeaving && !f.busy && slices.ContainsFunc(f.Fields, (*Field).unsaved); f.leaving {
			return nil
		}
		return Close{}
	} else if f.busy {
		return nil
	}
	if used, err := field.Editor.press(key); used {
		f.err, field.err = nil, err
		return nil
	}
	switch name {
	case "shift+tab", "up":
		entered, _ := f.step(-1)
		return entered
	case "tab", "down", "enter":
		if !field.validate() {
			return nil
		} else if entered, moved := f.step(1); moved || name != "enter" {
			return entered
		}
		return f.submit()
	case "ctrl+s":
		return f.submit()
	}
	return nil
}

func (f *Form) submit() Request {
	if f.Edits && !slices.ContainsFunc(f.Fields, (*Field).changed) {
		return Batch{Close{}, Notice(text.Faint.Linef("Nothing was changed, so nothing was saved."))}
	} else if i := slices.IndexFunc(f.Fields, func(field *Field) bool { return !field.validate() }); i >= 0 {
		f.focus = i
		return nil
	} else if f.Submit == nil {
		return Batch{Close{}, call(f.Done)}
	} else if f.Ask != nil {
		if f.asking = f.Ask(); f.asking != "" {
			return nil
		}
	}
	return f.start()
}

// answer ignores all other keys, so that an Enter too many agrees to nothing.
func (f *Form) answer(key string) Request {
	switch key {
	case "y":
		f.asking = ""
		return f.start()
	case "n", "esc", "ctrl+c":
		f.asking = ""
	}
	return nil
}

func (f *Form) start() Request {
	f.busy, f.err = true, nil
	f.progress.Store(new("Working…"))
	job := Job(f.Submit(), f.finished).until(f.open)
	return Batch{call(f.Submitted), job}
}

func (f *Form) finished(done string, err error) Request {
	f.busy = false
	switch closed := f.open.Err() != nil; {
	case closed && err != nil: // cancelled
		return nil
	case closed: // too late to cancel
		return Report(done, nil)
	case err != nil:
		f.err = err
		return Notice(nil)
	}
	return Batch{Close{}, Report(done, nil), call(f.Done)}
}

func call(optional func() Request) Request {
	if optional == nil {
		return nil
	}
	return optional()
}
