package menu

import (
	"cmp"
	"context"
	"log/slog"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
)

const maxJobs = 16

var errBusy = fault.New(fault.Limit, "%d actions are still running; wait for one to finish", maxJobs)

// runner turns tasks into Bubble Tea's commands, and counts those that are running.
type runner struct {
	ctx      context.Context
	log      *slog.Logger
	throttle throttle
	jobs     int // tasks that the user asked for
	holding  int // tasks that keys wait for
}

// start returns a command whose message is a widget.Callback, or else the task's answer to a refusal.
func (r *runner) start(task widget.Task) (tea.Cmd, widget.Request) {
	var jobs, holding int
	if task.Refused != nil {
		if jobs = 1; r.jobs >= maxJobs {
			return nil, task.Refused(errBusy)
		}
	}
	if task.HoldsKeys {
		holding = 1
	}
	loaded := func() {}
	if task.Timed {
		loaded = r.throttle.startLoad()
	}
	r.jobs, r.holding = r.jobs+jobs, r.holding+holding
	return func() tea.Msg {
		ctx := cmp.Or(task.Context, r.ctx)
		then, err := task.Run(ctx)
		r.logInternal(ctx, err)
		return widget.Callback(func() widget.Request {
			defer loaded()
			if r.jobs, r.holding = r.jobs-jobs, r.holding-holding; then == nil {
				return nil
			}
			return then()
		})
	}, nil
}

// logInternal logs an error whose text the user is not shown. It is safe in the background.
func (r *runner) logInternal(ctx context.Context, err error) {
	if err != nil && fault.KindOf(err) == fault.Internal && ctx.Err() == nil {
		r.log.Error("menu action failed", "error", err)
	}
}
