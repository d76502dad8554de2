package widget

import (
	"context"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Request is what a component asks of the model that shows it; nil asks for nothing. Unlike the message
// of a tea.Cmd, it takes effect before the next key is read, so keys that were typed ahead go to the right place.
type Request interface{ request() }

type (
	// Batch is several requests, in order.
	Batch []Request
	// Close closes the dialog.
	Close struct{}
	// Offer opens Dialog, unless another is open, whose input would be lost. In that case Otherwise is requested.
	Offer struct {
		Dialog    Dialog
		Otherwise Request
	}
	// Notice is shown above the footer until the next key.
	Notice text.Line
	// Reload loads what is on screen again, at once.
	Reload struct{}
	// Refresh is a Reload that the user did not ask for, and that may be delayed.
	Refresh struct{}
	// Copy sends text to the client's clipboard.
	Copy string
	// Exec gives the terminal to Command. An error is shown in a dialog with the title FailureTitle.
	Exec struct {
		Command      tea.ExecCommand
		FailureTitle string
	}
)

func (Batch) request()      {}
func (Close) request()      {}
func (Offer) request()      {}
func (Notice) request()     {}
func (Reload) request()     {}
func (Refresh) request()    {}
func (Copy) request()       {}
func (Exec) request()       {}
func (Task) request()       {}
func (*List[T]) request()   {}
func (*Form) request()      {}
func (*Sheet) request()     {}
func (*Clipboard) request() {}

// Operation is a call to the gateway. It returns a sentence that says what it did.
type Operation func(ctx context.Context) (done string, err error)

// Do runs op in the background. It shows what it is doing, and then the result.
func Do(doing string, op Operation) Request { return Batch{Doing(doing), Job(op, Report)} }

// Doing shows that something has begun.
func Doing(what string) Request { return Notice(text.Faint.Linef("%s…", what)) }

// Report shows the result of an Operation, and reloads.
func Report(done string, err error) Request {
	switch {
	case err != nil:
		return Batch{Reload{}, Notice(text.Problem(err))}
	case done != "":
		return Batch{Reload{}, success(done)}
	}
	return Reload{}
}

func success(sentence string) Request { return Notice{text.Good.Span("✓ "), text.Plain(sentence)} }
