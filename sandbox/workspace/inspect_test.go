package workspace_test

import (
	"sync/atomic"
	"testing"

	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

func TestTheCheckBeforeADeleteRunsNoHook(t *testing.T) {
	play(t, func(s *scene) {
		var hooks atomic.Int32
		s.Driver.Handle(protocol.DevcontainerTask, drivertest.Prints(protocol.DevcontainerFile{Path: ".devcontainer.json", Content: []byte(`{"postStartCommand": "./start"}`)}))
		s.Driver.Handle(protocol.UnsavedTask, drivertest.Prints(protocol.Unsaved{Files: 2}))
		s.Driver.Handle(protocol.PrepareTask, func(run drivertest.TaskRun) uint32 {
			hooks.Add(1)
			return drivertest.Prints(protocol.Prepared{})(run)
		})
		s.visit(api)
		for _, phase := range []store.Phase{store.Ready, store.Sleeping} {
			if got, err := s.Workspaces.Unsaved(s.t.Context(), s.record()); err != nil || got.Files != 2 || hooks.Load() != 1 {
				s.t.Errorf("%s: got %+v, %v, and the hook ran %d times", phase, got, err, hooks.Load())
			}
			s.want(phase, "")
			s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		}
		if s.visit(api); hooks.Load() != 2 {
			s.t.Error("the next login did not run the hook")
		}
	})
}
