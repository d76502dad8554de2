package widget

import (
	"context"
	"slices"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Detail describes the pane that a List draws for its selected row. Without Load there is none.
type Detail[T any] struct {
	Title func(T) string
	// Load runs in the background, for one row at a time. An error is shown after the lines.
	Load func(context.Context, T) (text.Doc, error)
	// Height is how many lines it wants in a narrow window.
	Height int
	// Follow, if set, streams lines into the space that is left.
	Follow func(T) Stream
	// Review is set where the list's first action must apply only to what the user has read.
	Review *Review[T]
}

// Facts makes a Detail's Load of a function that neither waits nor fails.
func Facts[T any](describe func(T) text.Doc) func(context.Context, T) (text.Doc, error) {
	return func(_ context.Context, item T) (text.Doc, error) { return describe(item), nil }
}

// detailPane is what is drawn of the selected row.
type detailPane[T any] struct {
	spec     Detail[T]
	onScreen context.Context
	title    string
	body     text.Doc
	loads    Serial

	feed      *feed
	following string // the id of the feed's row
}

func (d *detailPane[T]) init(onScreen context.Context, spec Detail[T]) {
	d.spec, d.onScreen = spec, onScreen
	d.stopFeed()
	spec.Review.reset()
}

func (d *detailPane[T]) stopFeed() {
	if d.feed != nil {
		d.feed.stop()
	}
	d.feed, d.following = nil, ""
}

// choose is load for when the user, and not a reload, has put the cursor on r.
func (d *detailPane[T]) choose(r *row[T]) Request {
	d.spec.Review.cursorMoved()
	return d.load(r)
}

func (d *detailPane[T]) load(r *row[T]) Request {
	spec := d.spec
	if r == nil || spec.Load == nil || d.onScreen.Err() != nil {
		d.stopFeed()
		d.title, d.body = "", nil
		spec.Review.cleared()
		return nil
	}
	item := r.item
	spec.Review.selected(item)
	var follow Request
	if spec.Follow != nil && (d.following != r.id || d.feed.ended) {
		d.stopFeed()
		d.feed, follow = startFeed(d.onScreen, spec.Follow(item))
		d.following = r.id
	}
	return Batch{follow, d.loads.Run(Task{Run: func(ctx context.Context) (Callback, error) {
		body, err := spec.Load(ctx, item)
		if err != nil {
			body = append(body, text.Problem(err))
		}
		return func() Request {
			d.title, d.body = spec.Title(item), body
			return spec.Review.drawn(item, body)
		}, err
	}})}
}

// view puts prompt in the frame, if all of the body fits.
func (d *detailPane[T]) view(t *text.Theme, prompt text.Line, width, height int) []string {
	frame, room := text.Box{Title: text.Line{text.Strong.Span(d.title)}, Note: prompt, Edge: text.Border, Width: width, Height: height}, height-2
	content := d.body[:min(len(d.body), room+1)].Wrap(width - 4)
	d.spec.Review.setClipped(len(content) > room)
	if len(content) > room {
		frame.Note = text.Line{text.Accent.Span("v"), text.Faint.Span(" shows the rest")}
	} else if spare := room - len(content) - 1; d.feed != nil && spare > 0 {
		if recent := d.feed.tail(spare); len(recent) > 0 {
			content = slices.Concat(content, text.Doc{nil}, recent)
		}
	}
	return t.Frame(frame, t.Padded(content[:min(len(content), room)], width))
}
