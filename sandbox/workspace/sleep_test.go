package workspace_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
)

func TestSleepFollowsTheLastUse(t *testing.T) {
	play(t, func(s *scene) {
		first, second := s.enter(api), s.enter(api)
		first.Release(time.Now())
		time.Sleep(2 * idleTimeout)
		s.want(store.Ready, "")
		second.Release(time.Now().Add(-10 * time.Minute)) // its client died some time ago
		s.wantSleepIn(idleTimeout - 10*time.Minute)

		s.visit(api)
		time.Sleep(idleTimeout / 2)
		s.visit(api)
		s.wantSleepIn(idleTimeout)
	})
}

func TestLookingKeepsNothingAwake(t *testing.T) {
	play(t, func(s *scene) {
		look := func() {
			_, terminalsErr := s.Workspaces.Terminals(s.t.Context(), api.ID)
			_, portsErr := s.Sites.Listeners(api.ID)
			_, _, agentErr := s.Agents.Status(s.t.Context(), api.ID)
			s.check(errors.Join(terminalsErr, portsErr, agentErr))
		}
		s.visit(api)
		time.Sleep(idleTimeout / 2)
		look()
		s.wantSleepIn(idleTimeout / 2)
		look()
		_, err := s.Sites.Enter(s.t.Context(), api, protocol.PortSite(80), nil)
		s.wantError(err, "is asleep")
		s.want(store.Sleeping, "")
	})
}

func TestNoIdleTimeoutMeansNoSleep(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		time.Sleep(2 * idleTimeout)
		s.want(store.Ready, "")
	}, func(c *services.Config) { c.IdleTimeout = 0 })
}

func TestAJobPutsOffSleepWithinALimit(t *testing.T) {
	job := protocol.Terminal{Name: "build", Busy: true}
	play(t, func(s *scene) {
		s.visit(api)
		s.Driver.Supervisor(api.ID).SetTerminals(job)
		s.wantSleepIn(s.Config.KeepAwake)

		s.visit(api)
		s.Driver.Supervisor(api.ID).SetTerminals(job)
		time.Sleep(idleTimeout + time.Minute)
		s.Driver.Supervisor(api.ID).SetTerminals()
		s.wantSleepIn(2*idleTimeout - time.Minute) // a whole timeout after the check that finds it ended
	})
}

func TestALoginDuringTheStopWakesItAgain(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		resume := make(chan struct{})
		s.Driver.Intercept("Stop", func(context.Context, string) error { <-resume; return nil })
		time.Sleep(idleTimeout + time.Second)
		l := s.begin(s.record())
		if l.done.Load() {
			s.t.Fatal("a login got into a sandbox that is being stopped")
		}
		close(resume)
		s.want(store.Ready, "")
		s.check(l.err)
		s.wantCalls("Start", api.ID, 2)
	})
}

func TestASandboxThatExitsIsRecorded(t *testing.T) {
	play(t, func(s *scene) {
		lease := s.enter(api)
		s.Driver.Supervisor(api.ID).Exit(errBroke)
		s.want(store.Failed, "it broke")
		s.wantError(lease.Explain(io.EOF), "it broke")

		lease = s.enter(api)
		s.Driver.Supervisor(api.ID).Exit(nil)
		s.want(store.Sleeping, "")
		s.wantError(lease.Explain(io.EOF), "log in again to wake it")
	})
}

func TestConnectWakesASandboxThatEndsUnderIt(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.Driver.Intercept("Dial", func(_ context.Context, id string) error {
			s.Driver.Intercept("Dial", nil)
			s.Driver.Supervisor(id).Exit(nil)
			return nil
		})
		_, conn, err := workspace.Connect(s.t.Context(), s.Workspaces.Enter, api, workspace.Visitor{}, protocol.Session{})
		s.check(err)
		defer conn.Close()
		s.want(store.Ready, "")
		s.wantCalls("Start", api.ID, 2)
	})
}

func TestASilentSandboxLosesItsLinksAndKeepsRunning(t *testing.T) {
	play(t, func(s *scene) {
		lease, conn, err := workspace.Connect(s.t.Context(), s.Workspaces.Enter, api, workspace.Visitor{}, protocol.Session{})
		s.check(err)
		s.Driver.Supervisor(api.ID).Freeze(true)
		s.fail("Dial")
		frozen := time.Now()
		if _ = conn.Wait(); time.Since(frozen) != 40*time.Second {
			s.t.Errorf("the link was closed after %s", time.Since(frozen))
		}
		s.wantError(lease.Explain(io.EOF), "has not answered for 30s")
		s.want(store.Ready, "")

		s.Driver.Supervisor(api.ID).Freeze(false)
		s.Driver.Intercept("Dial", nil)
		time.Sleep(time.Minute)
		_, err = s.Driver.Supervisor(api.ID).Gateway().GetSandboxSettings(s.t.Context(), new(callbackpb.GetSandboxSettingsRequest))
		s.check(err)
		s.wantCalls("Start", api.ID, 1)
	})
}

func TestSubscribersSeeEveryPhase(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		watch, err := s.Events.Subscribe(s.t.Context(), api.ID, 0)
		s.check(err)
		s.wantSleepIn(idleTimeout)
		s.visit(api)
		s.check(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked))
		phases := []store.Phase{watch.Status.Phase}
		for event := range watch.Events() {
			if event.Status != nil {
				phases = append(phases, event.Status.Phase)
			}
		}
		if got := fmt.Sprint(phases); got != "[ready sleeping provisioning ready deleting]" || !errors.Is(watch.Err(), events.ErrDeleted) {
			s.t.Errorf("the watch saw %s, and ended with %v", got, watch.Err())
		}
	})
}
