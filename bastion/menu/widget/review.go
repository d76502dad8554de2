package widget

import (
	"time"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// reactionTime is less than a person needs to react to a screen, so a key that comes sooner was meant for the screen before.
const reactionTime = 250 * time.Millisecond

// Review tracks what the user can have read of a list's selected row, so that a key never
// acts on a row that changed under the cursor. A List calls the unexported methods, also on nil.
type Review[T any] struct {
	// Version identifies a row, and changes with everything that the user would agree to.
	Version func(T) string

	picked  string // the version that the user put the cursor on
	shown   string // the version that body describes
	since   time.Time
	body    text.Doc
	clipped bool // body did not fit when it was last drawn
}

// IfSeen returns act if a key can have been meant for item, which is the selected row. Otherwise it says why not.
func (r *Review[T]) IfSeen(item T, act Request) Request {
	switch version := r.Version(item); {
	case r.picked != version:
		r.picked, r.since = version, time.Now()
		return Batch{After(reactionTime, nil), Notice(text.Warn.Linef("! Nothing was done: this changed under the cursor. Read it, then press again."))}
	case !r.ready(item):
		return Notice(text.Warn.Linef("! Nothing was done: this had only just appeared. Read it, then press again."))
	}
	return act
}

// IfRead is IfSeen, but a detail that does not fit the window opens in a dialog, to be read to its end first.
func (r *Review[T]) IfRead(item T, verb string, act Request) Request {
	if r.clipped && r.shown == r.Version(item) {
		return &Sheet{Title: "Read to the end to " + verb, Body: r.body, verb: verb, yes: act}
	}
	return r.IfSeen(item, act)
}

// Edited notes that the user made this version themselves.
func (r *Review[T]) Edited(item T) { r.picked = r.Version(item) }

// ready reports whether item, as it is now, has been on screen long enough to be seen.
func (r *Review[T]) ready(item T) bool {
	return r != nil && r.shown == r.Version(item) && time.Since(r.since) >= reactionTime
}

func (r *Review[T]) reset() {
	r.cursorMoved()
	r.cleared()
}

func (r *Review[T]) cursorMoved() {
	if r != nil {
		r.picked = ""
	}
}

func (r *Review[T]) cleared() {
	if r != nil {
		r.shown = ""
	}
}

func (r *Review[T]) selected(item T) {
	if r != nil && r.picked == "" {
		r.picked = r.Version(item)
	}
}

func (r *Review[T]) drawn(item T, body text.Doc) Request {
	if r == nil {
		return nil
	} else if r.body = body; r.shown == r.Version(item) {
		return nil
	}
	r.shown, r.since = r.Version(item), time.Now()
	return After(reactionTime, nil)
}

func (r *Review[T]) setClipped(clipped bool) {
	if r != nil {
		r.clipped = clipped
	}
}
