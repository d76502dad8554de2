package replica

import (
	"context"
	"math"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/store/peers"
)

// Self is this replica as the others see it.
type Self struct {
	Workspaces *workspace.Manager
	Agents     *agent.Agents
}

// Serve sets up the answers to Others' questions. It is called before group is joined.
func (s Self) Serve(group *peers.Group) {
	m := s.Workspaces
	ownerQuestion.Answer(group, s.answerAsOwner)
	ownedQuestion.Answer(group, func(context.Context, struct{}) []string { return m.Owned() })
	idleQuestion.Answer(group, func(_ context.Context, id string) time.Duration {
		if ready := m.Local(id); ready != nil {
			return ready.ReportIdle()
		}
		return math.MaxInt64
	})
	interruptQuestion.Answer(group, func(_ context.Context, e ending) (done struct{}) {
		m.InterruptWake(e.Workspace, e.Cause.Err())
		return done
	})
	endQuestion.Answer(group, func(_ context.Context, e ending) (done struct{}) {
		if ready := m.Local(e.Workspace); ready != nil {
			m.Launcher.AnnounceStop(e.Workspace)
			ready.Close(e.Cause.Err())
		}
		return done
	})
}

func (s Self) answerAsOwner(ctx context.Context, query ownerQuery) *ownerReply {
	ready := s.Workspaces.Local(query.Workspace)
	if ready == nil || !ready.Ownership.Held() {
		return nil
	}
	state := s.Agents.State(ctx, ready, query.ApplyAgent)
	ready.Shared.Store(true)
	if ready.Life.Err() != nil || query.Login && !ready.Touch(time.Now()) {
		return nil
	}
	return &ownerReply{ready.Image, state.Ready, fault.Send(state.Problem)}
}

// TouchShared follows a change among the replicas. One that has gone may have had
// sessions in a sandbox of this one's, or have been waiting for its agent.
func (s Self) TouchShared() {
	for _, ready := range s.Workspaces.AllLocal() {
		if ready.Shared.Load() {
			ready.Touch(time.Now())
			s.Agents.KeepAwake(ready)
		}
	}
}

// LetGo ends all Sandboxes and leaves them running, for a replica that has been cut off too long to know what is still allowed.
func (s Self) LetGo(cause error) {
	for _, ready := range s.Workspaces.AllLocal() {
		ready.End(cause)
	}
}
