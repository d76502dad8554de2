package side

import (
	"context"
	"errors"

	"golang.org/x/crypto/ssh"
	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// A sandbox's reports of its branch each cost a write to the store, so they wait above this rate.
const headsPerSecond, headBurst = 0.5, 5

// followHead refuses the requests of a control link, and records the branch that the person side says is checked out.
func (g *guard) followHead(ctx context.Context, requests <-chan *ssh.Request) {
	latest := make(chan string, 1)
	defer close(latest)
	go func() {
		limit := rate.NewLimiter(headsPerSecond, headBurst)
		for head := range latest {
			if err := g.recordHead(head); err != nil && !errors.Is(err, store.ErrNotFound) && ctx.Err() == nil {
				g.side.launcher.Log.Warn("cannot record the checked-out branch", "workspace", g.side.Workspace.ID, "error", err)
			}
			if limit.Wait(ctx) != nil {
				return
			}
		}
	}()
	for request := range requests {
		_ = request.Reply(false, nil)
		if request.Type != protocol.HeadRequest || g.side.Name != store.PersonSide {
			continue
		}
		select {
		case <-latest: // it is out of date
		default:
		}
		latest <- string(request.Payload)
	}
}

func (g *guard) recordHead(head string) error {
	own := g.side.Workspace
	if head == own.Branch || repo.CheckBranch(head) != nil || plain.Line(head) != head {
		head = ""
	}
	if ws, err := g.access.Store.Workspace(own.ID); err != nil || ws.Head == head {
		return err
	}
	return g.access.Store.Update(func(tx store.Tx) error {
		ws, err := tx.Workspaces().Get(own.ID)
		if err != nil {
			return err
		}
		ws.Head = head
		return tx.Workspaces().Put(ws)
	})
}
