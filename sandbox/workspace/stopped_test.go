package workspace_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

func (s *scene) visitAutomatically() error {
	lease, err := s.Workspaces.Enter(s.t.Context(), api, workspace.Visitor{Automatic: true})
	if err == nil {
		lease.Release(time.Now())
	}
	return err
}

func TestAnAutomaticVisitorEndsASleepButNotAStop(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.wantError(s.visitAutomatically(), "was stopped")
		s.Restart(s.t, nil)
		s.wantError(s.visitAutomatically(), "was stopped")
		s.want(store.Sleeping, "")

		s.visit(api)
		s.wantSleepIn(idleTimeout)
		s.check(s.visitAutomatically())
		s.wantSleepIn(idleTimeout)

		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.wantError(s.visitAutomatically(), "was stopped")
	})
}

func TestVisitorsWhoWaitBehindAStop(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		finish := make(chan struct{})
		s.Driver.Intercept("Stop", func(context.Context, string) error { <-finish; return nil })
		stopped, automatic := make(chan error, 1), make(chan error, 1)
		go func() { stopped <- s.Workspaces.Stop(s.t.Context(), api.ID, errAsked) }()
		synctest.Wait()
		go func() { automatic <- s.visitAutomatically() }()
		synctest.Wait()
		person := s.begin(api)
		close(finish)
		s.check(<-stopped)
		if err := <-automatic; !errors.Is(err, workspace.ErrStopped) {
			t.Errorf("the automatic visitor got %v", err)
		}
		s.want(store.Ready, "")
		s.check(person.err)
	})
}
