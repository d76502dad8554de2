// Package replica is what gateways on one store say to each other about the ownership of sandboxes.
// Replicas of two releases meet during an upgrade, so the topics and the fields' names stay as they are.
package replica

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/store/peers"
)

const (
	ownerQuestion     peers.Question[ownerQuery, *ownerReply] = "keeper"
	ownedQuestion     peers.Question[struct{}, []string]      = "kept"
	idleQuestion      peers.Question[string, time.Duration]   = "idle"
	interruptQuestion peers.Question[ending, struct{}]        = "interrupt"
	endQuestion       peers.Question[ending, struct{}]        = "withdraw"
)

type ownerQuery struct {
	Workspace string
	Login     bool
	// ApplyAgent is answered only once the agent side is as the record says.
	ApplyAgent bool
}

type ownerReply struct {
	Image        string
	AgentReady   bool
	AgentProblem *fault.Sent
}

type ending struct {
	Workspace string
	Cause     *fault.Sent
}

// Others implements workspace.Replicas. Peers is nil for a gateway that is alone.
type Others struct{ Peers *peers.Group }

func (o Others) askOwner(ctx context.Context, query ownerQuery) (*ownerReply, error) {
	replies, err := ownerQuestion.Ask(ctx, o.Peers, query)
	if reply := cmp.Or(replies...); reply != nil {
		return reply, nil
	}
	return nil, err
}

// Owner implements workspace.Replicas.
func (o Others) Owner(ctx context.Context, id string, login bool) (*workspace.Owner, error) {
	reply, err := o.askOwner(ctx, ownerQuery{Workspace: id, Login: login})
	if reply == nil {
		return nil, err
	}
	return &workspace.Owner{Image: reply.Image}, nil
}

// AgentState is agent.Agents' AskOwner.
func (o Others) AgentState(ctx context.Context, id string, apply bool) (*agent.State, error) {
	reply, err := o.askOwner(ctx, ownerQuery{Workspace: id, ApplyAgent: apply})
	if reply == nil {
		return nil, err
	}
	return &agent.State{Ready: reply.AgentReady, Problem: reply.AgentProblem.Err()}, nil
}

// Owned implements workspace.Replicas.
func (o Others) Owned(ctx context.Context) ([]string, error) {
	owned, err := ownedQuestion.Ask(ctx, o.Peers, struct{}{})
	return slices.Concat(owned...), err
}

// LastUsed implements workspace.Replicas.
func (o Others) LastUsed(ctx context.Context, id string) time.Time {
	idle, err := idleQuestion.Ask(ctx, o.Peers, id)
	if err != nil {
		return time.Now()
	} else if len(idle) == 0 {
		return time.Time{}
	}
	return time.Now().Add(-slices.Min(idle))
}

// InterruptWake implements workspace.Replicas.
func (o Others) InterruptWake(ctx context.Context, id string, cause error) error {
	_, err := interruptQuestion.Ask(ctx, o.Peers, ending{id, fault.Send(cause)})
	return err
}

// EndSandboxes implements workspace.Replicas.
func (o Others) EndSandboxes(ctx context.Context, id string, cause error) error {
	_, err := endQuestion.Ask(ctx, o.Peers, ending{id, fault.Send(cause)})
	return err
}
