package agent_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

func TestALoginOnAGuestThatRacesAStopLeavesNoAgentSide(t *testing.T) {
	for _, moment := range []string{"before the owner answers", "after the owner answers"} {
		t.Run(moment, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g, ws := workspacetest.New(t), workspacetest.Workspace("alice", "main")
				owner, err := g.Workspaces.Enter(t.Context(), ws, workspace.Visitor{})
				workspacetest.Check(t, err)
				ws = owner.Sandbox.Workspace
				setAgent := func(on bool) {
					ws.Agent = on
					if err := errors.Join(g.Config.Store.Update(func(tx store.Tx) error { return tx.Workspaces().Put(ws) }), g.Agents.Apply(t.Context(), ws.ID)); err != nil {
						t.Error(err)
					}
				}
				setAgent(true)
				person, err := g.Launcher.Start(t.Context(), t.Context(), side.Spec{Workspace: ws, Name: store.PersonSide, Ownership: new(side.Ownership)}, func(string) {})
				workspacetest.Check(t, err)

				guest := &agent.Agents{Workspaces: g.Workspaces, AskOwner: func(ctx context.Context, _ string, apply bool) (*agent.State, error) {
					if ws.Agent && moment == "before the owner answers" {
						setAgent(false)
					}
					state := g.Agents.State(ctx, owner.Sandbox, apply)
					if ws.Agent {
						setAgent(false)
					}
					return &state, nil
				}}
				visited := &workspace.Sandbox{Side: person}
				guest.Ready(visited)
				if _, err := guest.Side(t.Context(), visited); !errors.Is(err, agent.ErrOff) {
					t.Errorf("the login got %v", err)
				}
				if synctest.Wait(); g.Driver.Supervisor(sandbox.AgentID(ws.ID)) != nil {
					t.Error("the agent side runs")
				}
			})
		})
	}
}
