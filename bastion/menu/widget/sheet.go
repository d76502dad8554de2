package widget

import (
	"context"
	"slices"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

const dialogWidth = 72

// Sheet is a Dialog of text that scrolls. One from Confirm is a question.
type Sheet struct {
	Title string
	Body  text.Doc
	// Stream, if set, replaces Body. The sheet then fills the window, and follows the end.
	Stream Stream
	// Check, if set, looks up what the answer yes would lose. The question cannot be answered until it returns.
	Check func(context.Context) (warning string, err error)

	live func() text.Doc // replaces Body
	feed *feed

	// yes is accepted only once the last line has been on screen.
	yes      Request
	verb     string
	danger   bool
	checking bool
	endSeen  bool

	top, lines    int
	width, height int
	paused        text.Doc // the feed, wrapped, as it was when the user scrolled back
}

// Confirm asks before op, which loses something.
func Confirm(title, consequence, verb string, op Operation) *Sheet {
	return &Sheet{Title: title, Body: text.Doc{{text.Plain(consequence)}}, verb: verb, danger: true, yes: Do("Working", op)}
}

// Warn adds a warning to the text.
func (s *Sheet) Warn(warning string) { s.Body = append(s.Body, nil, text.Warn.Linef("! %s.", warning)) }

// Init implements Dialog.
func (s *Sheet) Init(ctx context.Context) (r Request) {
	if s.Stream != nil {
		s.feed, r = startFeed(ctx, s.Stream)
	}
	if s.checking = s.Check != nil; !s.checking {
		return r
	}
	return Batch{r, Job(s.Check, func(warning string, err error) Request {
		if s.checking, s.endSeen = false, false; err != nil {
			s.Body, s.yes = text.Doc{text.Problem(err)}, nil
		} else if warning != "" {
			s.Warn(warning)
		}
		return nil
	}).until(ctx)}
}

// Loading implements Dialog.
func (*Sheet) Loading() bool { return false }

// Paste implements Dialog.
func (*Sheet) Paste(string) {}

func (s *Sheet) answerable() bool { return s.yes != nil && !s.checking && s.endSeen }

// Press implements Dialog.
func (s *Sheet) Press(key tea.KeyPressMsg) Request {
	name := key.String()
	switch {
	case name == "esc", name == "q", name == "ctrl+c", name == "n" && s.yes != nil, name == "enter" && s.yes == nil:
		return Close{}
	case name == "y" && s.answerable():
		return Batch{Close{}, s.yes}
	case s.feed != nil && s.paused == nil:
		s.paused = s.feed.tail(maxFeed).Wrap(s.width)
		s.lines, s.top = len(s.paused), max(len(s.paused)-s.height, 0)
	}
	last := max(s.lines-s.height, 0)
	to, _ := scroll(name, s.top, s.height, last)
	if s.top = max(min(to, last), 0); s.top == last {
		s.paused = nil
	}
	return nil
}

// Keys implements Dialog.
func (s *Sheet) Keys() (keys []Key) {
	if s.answerable() {
		keys = append(keys, Key{"y", s.verb})
	}
	if s.lines > s.height || s.feed != nil {
		keys = append(keys, Key{"↑↓", "scroll"}, Key{"G", "end"})
	}
	if s.yes != nil {
		return append(keys, Key{"n", "cancel"})
	}
	return append(keys, Key{"esc", "close"})
}

// View implements Dialog.
func (s *Sheet) View(t *text.Theme, width, height int) []string {
	frame := text.Box{Title: text.Line{text.Accent.Span(s.Title)}, Edge: text.Accent, Width: width, Height: height}
	body := s.Body
	switch {
	case s.paused != nil:
		body = s.paused
	case s.feed != nil:
		body = s.feed.tail(height)
	case s.live != nil:
		body = s.live()
	default:
		frame.Width = min(width, dialogWidth)
	}
	if s.danger {
		frame.Title[0].Tone, frame.Edge = text.Bad, text.Bad
	}
	if s.checking {
		body = slices.Concat(body, text.Doc{nil, text.Faint.Linef("Checking what would be lost…")})
	} else if s.yes != nil {
		body = slices.Concat(body, text.Doc{nil, {text.Accent.Span("y"), text.Plain(" " + s.verb + "    "), text.Accent.Span("n"), text.Plain(" cancel")}})
	}
	if s.width = frame.Width - 4; s.paused == nil {
		body = body.Wrap(s.width)
	}
	if s.feed == nil && s.live == nil {
		frame.Height = min(height, len(body)+2)
	}
	s.lines, s.height = len(body), frame.Height-2
	last := max(s.lines-s.height, 0)
	if s.top = min(s.top, last); s.feed != nil && s.paused == nil {
		s.top, frame.Note = last, text.Good.Linef("following")
	} else if last > 0 {
		frame.Note = text.Faint.Linef("%d–%d of %d", s.top+1, s.top+s.height, s.lines)
	}
	s.endSeen = s.endSeen || s.top == last
	return t.Frame(frame, t.Padded(body[s.top:min(s.top+s.height, s.lines)], frame.Width))
}
