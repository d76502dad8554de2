package widget

import (
	"context"
	"time"
)

// RedrawInterval is the least time between two redraws that one source of background changes causes.
const RedrawInterval = 30 * time.Millisecond

// Callback applies the result of background work. It runs on Bubble Tea's goroutine.
type Callback func() Request

// Task is a request for background work.
type Task struct {
	// Run must not touch any component's state; its callback, which may be nil, does that. Its error is only for the log.
	Run func(context.Context) (Callback, error)
	// Context, if set, is given to Run in place of the menu's own.
	Context context.Context
	// Refused is set for work that the user asked for, of which only so much may run at once. It is called in place of Run.
	Refused func(error) Request
	// Timed is for a load whose cost grows with the gateway's data. Refreshes pause after it.
	Timed bool
	// HoldsKeys makes keys wait until the task has finished.
	HoldsKeys bool
}

// Job is a Task that the user asked for. It gives the result of work to then.
func Job[T any](work func(context.Context) (T, error), then func(T, error) Request) Task {
	return Task{
		Run: func(ctx context.Context) (Callback, error) {
			value, err := work(ctx)
			return func() Request { return then(value, err) }, err
		},
		Refused: func(err error) Request {
			var none T
			return then(none, err)
		},
	}
}

func (t Task) until(ctx context.Context) Task {
	t.Context = ctx
	return t
}

// After redraws once wait has passed, and calls then if it is not nil.
func After(wait time.Duration, then Callback) Task {
	return Task{Run: func(ctx context.Context) (Callback, error) {
		select {
		case <-time.After(wait):
			return then, nil
		case <-ctx.Done():
			return nil, nil
		}
	}}
}

// Serial runs one task at a time. Of those that come meanwhile, it keeps only the last.
type Serial struct {
	running bool
	next    *Task
}

// Run starts task, now or after the one that is running. The task must return a callback.
func (s *Serial) Run(task Task) Request {
	if s.running {
		s.next = &task
		return nil
	}
	s.running, s.next = true, nil
	run := task.Run
	task.Run = func(ctx context.Context) (Callback, error) {
		then, err := run(ctx)
		return func() Request {
			request := then()
			if s.running = false; s.next != nil {
				return Batch{request, s.Run(*s.next)}
			}
			return request
		}, err
	}
	return task
}

// Signal tells that something has happened. Sending never blocks, and signals that are not yet received become one.
type Signal chan struct{}

// NewSignal returns a Signal that has not been sent.
func NewSignal() Signal { return make(Signal, 1) }

// Send may be called from any goroutine.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Write sends the signal, and discards p.
func (s Signal) Write(p []byte) (int, error) {
	s.Send()
	return len(p), nil
}

// redraw draws the menu again after each signal, until ctx ends.
func (s Signal) redraw(ctx context.Context) Request {
	return Task{Context: ctx, Run: func(context.Context) (Callback, error) {
		select {
		case <-s:
			return func() Request { return After(RedrawInterval, func() Request { return s.redraw(ctx) }) }, nil
		case <-ctx.Done():
			return nil, nil
		}
	}}
}
