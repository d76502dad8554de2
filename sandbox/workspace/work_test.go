package workspace_test

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// work has a side run programs, which work for that long and then only wait.
func (s *scene) work(id string, duration time.Duration, programs ...string) {
	end := time.Now().Add(duration)
	s.Driver.Supervisor(id).SetActivity(func() protocol.Activity {
		return protocol.Activity{Quiet: max(time.Since(end), 0), Programs: programs}
	})
}

func (s *scene) connect(progress io.Writer, session protocol.Session) (leave func()) {
	s.t.Helper()
	lease, conn, err := workspace.Connect(s.t.Context(), s.Workspaces.Enter, s.record(), workspace.Visitor{Progress: progress}, session)
	s.check(err)
	return func() {
		_ = conn.Close()
		lease.Release(time.Now())
	}
}

// wantTold logs in, and checks what it is told about the last sleep. Without fragments, that must be nothing.
func (s *scene) wantTold(fragments ...string) (shown string) {
	s.t.Helper()
	l := new(login)
	s.connect(l, protocol.Session{})()
	if strings.Contains(l.shown, "That ended") != (len(fragments) > 0) {
		s.t.Fatalf("the login was shown %q", l.shown)
	}
	for _, fragment := range fragments {
		if !strings.Contains(l.shown, fragment) {
			s.t.Errorf("%q lacks %q", l.shown, fragment)
		}
	}
	return l.shown
}

func TestWorkPutsOffSleepWithinALimit(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.work(api.ID, 50*time.Minute)
		s.wantSleepIn(50*time.Minute + idleTimeout)
		s.wantTold()

		s.work(api.ID, 100*idleTimeout, "make")
		s.wantSleepIn(s.Config.KeepAwake)
		s.wantTold(`after 2h without a login (the gateway's --keep-awake). That ended "make"`)
	})
}

func TestWorkOutlastsARestartOfTheGateway(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.work(api.ID, time.Hour)
		s.Restart(s.t, func() { time.Sleep(10 * time.Minute) })
		s.wantSleepIn(50*time.Minute + idleTimeout)
	})
}

func TestWorkOnTheAgentSideCounts(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.edit(func(ws *store.Workspace) { ws.Agent = true })
		s.check(s.Agents.Apply(s.t.Context(), api.ID))
		s.work(api.ID, 0, "node")
		s.work(sandbox.AgentID(api.ID), time.Hour, "node", "cargo")
		s.wantSleepIn(time.Hour + idleTimeout)
		s.wantTold(`That ended "cargo", "node"` + "\n")
	})
}

func TestTheNextLoginIsToldOnceWhatASleepEnded(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.work(api.ID, 0, "tmux: server", "node")
		s.wantSleepIn(idleTimeout)
		s.Restart(s.t, nil)

		// None of these shows anything to a person.
		s.visit(api)
		s.connect(io.Discard, protocol.Session{})()
		s.connect(new(login), protocol.Session{Task: true})()
		s.wantSleepIn(idleTimeout)

		s.wantTold(`went to sleep at 2000-01-01 00:30 UTC. That ended "node", "tmux: server"`, "up to 2h", "`ssh -t alice@gateway workspace attach api+main`")
		s.wantTold()
		s.Restart(s.t, nil)
		s.wantTold()

		s.work(api.ID, 0, "node")
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.wantTold()
	})
}

func TestASandboxsReportIsNotTrusted(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		names := []string{"\x1b[2J\u202e\npostern: \"x"}
		for i := range 200 {
			names = append(names, fmt.Sprint(i, strings.Repeat("n", 200)))
		}
		s.Driver.Supervisor(api.ID).SetActivity(func() protocol.Activity { return protocol.Activity{Quiet: -1 << 63, Programs: names} })
		s.wantSleepIn(s.Config.KeepAwake)
		if shown := s.wantTold(`postern: \"x"`); len(shown) > 1000 || strings.ContainsAny(shown, "\x1b\u202e") || strings.Count(shown, "\n") != 3 {
			t.Errorf("the login was shown %q", shown)
		}
	})
}

func TestAnOlderSupervisorNamesItsTerminalsJobs(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.Driver.Supervisor(api.ID).SetTerminals(protocol.Terminal{Name: "a", Busy: true, Command: "make"}, protocol.Terminal{Name: "b", Command: "bash"})
		s.wantSleepIn(s.Config.KeepAwake)
		s.wantTold(`That ended "make"` + "\n")
	})
}

func TestALoginIsToldOfAnEndWithoutAGateway(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.Restart(s.t, func() { s.Driver.Supervisor(api.ID).Exit(nil) })
		s.want(store.Sleeping, "")
		s.wantTold("while its gateway was away", "workspace attach")
	})
}

func TestAStopIsAnnouncedWhileSessionsAreOpen(t *testing.T) {
	play(t, func(s *scene) {
		for _, frozen := range []bool{false, true} {
			s.visit(api)
			leave, supervisor := s.connect(nil, protocol.Session{}), s.Driver.Supervisor(api.ID)
			supervisor.Freeze(frozen)
			warned := make(chan bool, 1)
			lease := s.enter(api)
			lease.OnEnd(func(error) { warned <- supervisor.Warned() })
			s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
			if <-warned == frozen {
				t.Errorf("frozen is %t, and so is whether it was warned before its sessions ended", frozen)
			}
			leave()
			s.want(store.Sleeping, "")
		}
	})
}

func TestNothingInTheBackgroundUndoesAStop(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.edit(func(ws *store.Workspace) { ws.Agent = true })
		s.check(s.Agents.Apply(s.t.Context(), api.ID))
		s.work(api.ID, time.Hour, "make")
		s.Driver.Supervisor(sandbox.AgentID(api.ID)).Exit(errBroke) // which is due to start again
		synctest.Wait()
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		_, err := s.Events.Subscribe(s.t.Context(), api.ID, 0)
		s.check(err)
		_, err = s.IDEs.Status(s.t.Context(), api.ID)
		s.check(err)
		s.check(s.CatchUp(s.t.Context()))
		time.Sleep(time.Hour)
		s.Restart(s.t, nil)
		s.want(store.Sleeping, "")
		s.wantCalls("Start", api.ID, 1)
		s.wantCalls("Start", sandbox.AgentID(api.ID), 1)
	})
}

func TestARestartFinishesAStopThatWasCutShort(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.Restart(s.t, func() { s.edit(func(ws *store.Workspace) { ws.StayAsleep = true }) })
		s.want(store.Sleeping, "")
		s.wantTold()
	})
}
