package menu

import (
	"context"
	"time"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/internal/fault"
)

const (
	maxJobs = 16
	// sandboxWait keeps a sandbox that does not answer from holding up the rest of a page.
	sandboxWait = 2 * time.Second
)

var errBusy = fault.New(fault.Limit, "%d actions are still under way; wait for one to finish", maxJobs)

// outcome is how background work changes the model: Update calls it.
type outcome func()

// operation is a call to control. It returns a sentence that says what it did.
type operation func(ctx context.Context) (done string, err error)

// spawn runs work in the background, where it must not touch what Update changes.
func (m *model) spawn(work func() outcome) {
	m.commands = append(m.commands, func() tea.Msg { return work() })
}

// redrawAfter is for what changes with time alone.
func (m *model) redrawAfter(d time.Duration) { time.AfterFunc(d, m.redraw) }

// redraw may be called from any goroutine, and never blocks.
func (m *model) redraw() {
	select {
	case m.dirty <- struct{}{}:
	default:
	}
}

// job is spawn for what the user asked for, of which only so much may be under way.
func job[T any](ctx context.Context, m *model, work func(context.Context) (T, error), then func(T, error)) {
	if m.jobs >= maxJobs {
		var none T
		then(none, errBusy)
		return
	}
	m.jobs++
	m.spawn(func() outcome {
		value, err := work(ctx)
		return func() {
			m.jobs--
			then(value, err)
		}
	})
}

// do runs op, and says first what it is doing and then how it went.
func (m *model) do(doing string, op operation) {
	m.notice = say(faint, "%s…", doing)
	job(m.ctx, m, op, m.report)
}

func (m *model) report(done string, err error) {
	if m.reload(); err != nil {
		m.notice = m.problem(err)
	} else if done != "" {
		m.notice = line{{"✓ ", good}, text(done)}
	}
}

// problem is the only way from an error to the screen. It is safe in the background.
func (m *model) problem(err error) line {
	if fault.KindOf(err) == fault.Internal && m.ctx.Err() == nil {
		m.Control.Log.Error("menu action failed", "user", m.Actor.User, "error", err)
	}
	return say(bad, "✗ %s", fault.Message(err))
}

// single keeps one load under way at a time, and of those asked for meanwhile only the last.
type single struct {
	running bool
	timed   bool // the menu rests after each
	next    func() outcome
}

// runTimed is run for a load whose cost grows with what the gateway holds.
func (s *single) runTimed(m *model, work func() outcome) {
	s.timed = true
	s.run(m, work)
}

func (s *single) run(m *model, work func() outcome) {
	if s.running {
		s.next = work
		return
	}
	s.running, s.next = true, nil
	done := func() {}
	if s.timed {
		done = m.pacing.timed()
	}
	m.spawn(func() outcome {
		apply := work()
		return func() {
			apply()
			done()
			if s.running = false; s.next != nil {
				s.run(m, s.next)
			}
		}
	})
}
