package workspace_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
)

var agentID = sandbox.AgentID(api.ID)

func (s *scene) setAgent(on bool) error {
	s.edit(func(ws *store.Workspace) { ws.Agent = on })
	return s.Agents.Apply(s.t.Context(), api.ID)
}

func (s *scene) wantAgent(want bool) {
	s.t.Helper()
	synctest.Wait()
	if _, ready, _ := s.Agents.Status(s.t.Context(), api.ID); ready != want || (s.Driver.Supervisor(agentID) != nil) != want {
		s.t.Fatalf("the agent side is ready: %t, want %t", ready, want)
	}
}

func TestTheAgentSideFollowsTheRecordAndThePersonSide(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		_, err := s.Agents.Enter(s.t.Context(), api, workspace.Visitor{})
		s.wantError(err, "agent side is off")
		s.check(s.setAgent(true))
		s.wantAgent(true)
		s.wantSleepIn(idleTimeout)
		s.wantAgent(false)
		s.visit(api)
		s.wantAgent(true)
		s.Restart(s.t, nil)
		s.wantAgent(true)
		s.check(s.setAgent(false))
		s.wantAgent(false)
		s.check(s.setAgent(true))
		s.check(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked))
		s.wantGone()
	})
}

func TestAFailedAgentSideIsTriedAgainWithGrowingPauses(t *testing.T) {
	play(t, func(s *scene) {
		s.enter(api)
		s.check(s.setAgent(true))
		s.fail("Start")
		s.Driver.Supervisor(agentID).Exit(errBroke)
		time.Sleep((2 + 4 + 8) * time.Second)
		s.wantAgent(false)
		s.wantCalls("Start", agentID, 1+3)
		_, _, problem := s.Agents.Status(s.t.Context(), api.ID)
		s.wantError(problem, "it broke")
		s.want(store.Ready, "")

		s.Driver.Intercept("Start", nil)
		time.Sleep(16 * time.Second)
		s.wantAgent(true)
	})
}

func TestAWorkingAgentKeepsTheWorkspaceAwakeWithinALimit(t *testing.T) {
	const maxAwake = 3 * idleTimeout
	for _, work := range []time.Duration{2 * idleTimeout, 10 * idleTimeout} {
		play(t, func(s *scene) {
			s.Driver.Handle(protocol.AgentIdleTask, func(run drivertest.TaskRun) uint32 {
				select {
				case <-time.After(work):
				case <-run.Context.Done():
				}
				return drivertest.Prints(protocol.AgentStatus{})(run)
			})
			s.visit(api)
			s.check(s.setAgent(true))
			s.wantSleepIn(min(work, maxAwake) + idleTimeout)
		}, func(c *services.Config) { c.Agent.MaxAwake = maxAwake })
	}
}
