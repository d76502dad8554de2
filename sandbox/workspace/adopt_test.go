package workspace_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

func TestARestartAdoptsARunningSandbox(t *testing.T) {
	play(t, func(s *scene) {
		lease := s.enter(api)
		before := s.Driver.Supervisor(api.ID)
		s.Restart(s.t, func() {
			s.wantError(context.Cause(lease.Side.Life), "shutting down")
			s.wantError(s.begin(api).err, "shutting down")
		})
		if s.want(store.Ready, ""); s.Driver.Supervisor(api.ID) != before {
			s.t.Error("the sandbox was replaced")
		}
		s.wantSleepIn(idleTimeout)
	})
}

func TestARestartFinishesWhatWasCutShort(t *testing.T) {
	asleep := func(s *scene) { s.want(store.Sleeping, "") }
	edit := func(change func(*store.Workspace)) func(*scene) { return func(s *scene) { s.edit(change) } }
	for name, c := range map[string]struct{ left, want func(*scene) }{
		"a sandbox that has gone": {func(s *scene) { s.Driver.Supervisor(api.ID).Exit(nil) }, asleep},
		"a wake":                  {edit(func(ws *store.Workspace) { ws.Phase = store.Provisioning }), func(s *scene) { s.want(store.Ready, "") }},
		"a clone":                 {edit(func(ws *store.Workspace) { ws.Phase, ws.Cloned = store.Provisioning, false }), asleep},
		"a restore":               {edit(func(ws *store.Workspace) { ws.Phase, ws.Restoring = store.Provisioning, true }), (*scene).wantGone},
		"a delete":                {edit(func(ws *store.Workspace) { ws.Phase = store.Deleting }), (*scene).wantGone},
		"a set-up": {func(s *scene) {
			s.check(s.Config.Store.Update(func(tx store.Tx) error { return tx.Environments().Delete(api.ID) }))
		}, asleep},
		"a sandbox that cannot be started": {func(s *scene) { s.fail("Start") }, func(s *scene) { s.want(store.Failed, "it broke") }},
		"a sandbox without a record": {func(s *scene) {
			s.check(s.Config.Store.Update(func(tx store.Tx) error { return tx.DeleteWorkspace(api.ID) }))
		}, func(s *scene) {
			if synctest.Wait(); s.Driver.Supervisor(api.ID) == nil || !s.Driver.HasVolume(api.ID) {
				s.t.Error("it was not left alone")
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, func(s *scene) {
				s.visit(api)
				s.Restart(s.t, func() { c.left(s) })
				c.want(s)
			})
		})
	}
}

func TestASlowAdoptionDelaysOnlyItsOwnLogins(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		resume := make(chan struct{})
		s.Restart(s.t, func() {
			s.Driver.Intercept("Start", func(_ context.Context, id string) error {
				if id == api.ID {
					<-resume
				}
				return nil
			})
		})
		waiting := s.begin(api)
		if s.visit(workspacetest.Workspace("bob", "main")); waiting.done.Load() {
			s.t.Error("a login came before the adoption")
		}
		close(resume)
		s.want(store.Ready, "")
		s.check(waiting.err)
		s.wantCalls("Start", api.ID, 2)
	})
}

func TestClosingCanPutAllToSleep(t *testing.T) {
	play(t, func(s *scene) {
		s.enter(api)
		s.check(s.Close(true))
		s.want(store.Sleeping, "")
	})
}
