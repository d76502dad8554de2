package screen

import (
	"context"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// PendingDrafts is the number in the menu's header.
type PendingDrafts struct {
	drafts *control.Drafts
	actor  control.Actor
	loads  widget.Serial
	total  int
}

// NewPendingDrafts counts the drafts that wait for a decision, among those that the viewer can see.
func NewPendingDrafts(c *control.Control, me Viewer) *PendingDrafts {
	return &PendingDrafts{drafts: c.Drafts, actor: me.Actor}
}

// Count is the latest count.
func (p *PendingDrafts) Count() int { return p.total }

// Reload counts again in the background.
func (p *PendingDrafts) Reload() widget.Request {
	return p.loads.Run(widget.Task{Timed: true, Run: func(context.Context) (widget.Callback, error) {
		total, err := p.drafts.CountPending(p.actor)
		return func() widget.Request {
			if err == nil { // the page shows what is wrong
				p.total = total
			}
			return nil
		}, nil
	}})
}
