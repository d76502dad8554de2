package workspace_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

func TestFirstLoginCreatesAndLaterOnesWake(t *testing.T) {
	play(t, func(s *scene) {
		created := s.begin(api)
		s.want(store.Ready, "")
		s.Driver.Supervisor(api.ID).WriteFile("work", "kept")
		warm := s.begin(api)
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.want(store.Sleeping, "")
		s.wantError(context.Cause(warm.lease.Side.Life), "someone asked")

		woken := s.begin(s.record())
		s.want(store.Ready, "")
		if got := created.shown + "|" + warm.shown + "|" + woken.shown; got != "postern: creating api+main\n||postern: waking api+main\n" {
			s.t.Errorf("the logins were shown %q", got)
		}
		if work, _ := s.Driver.Supervisor(api.ID).ReadFile("work"); work != "kept" {
			s.t.Errorf("the file has %q", work)
		}
		s.wantCalls("Start", api.ID, 2)
		s.wantCalls(protocol.CheckoutTask, api.ID, 1)
	})
}

func TestLoginsShareOneWakeAndItsResult(t *testing.T) {
	for _, result := range []error{nil, errBroke} {
		play(t, func(s *scene) {
			finish := s.block("Start")
			logins := []*login{s.begin(api), s.begin(api), s.begin(api)}
			s.want(store.Provisioning, "")
			finish(result)
			for _, l := range logins {
				if !l.done.Load() || !errors.Is(l.err, result) {
					s.t.Fatalf("a login got %v, want %v", l.err, result)
				}
			}
			s.wantCalls("Start", api.ID, 1)
			s.visit(api) // a later one tries again
		})
	}
}

func TestAFailedWakeLeavesNoSandbox(t *testing.T) {
	for _, method := range []string{"Create", "Confinement", "Start", "Dial"} {
		play(t, func(s *scene) {
			s.fail(method)
			_, err := s.Workspaces.Enter(s.t.Context(), api, workspace.Visitor{})
			s.wantError(err, "it broke")
			s.want(store.Failed, fault.Message(err))
			s.Driver.Intercept(method, nil)
			s.visit(api)
			s.want(store.Ready, "")
		})
	}
}

func TestAFailedCloneRemovesOnlyAVolumeThatItMade(t *testing.T) {
	play(t, func(s *scene) {
		s.Driver.Handle(protocol.CheckoutTask, drivertest.Prints(protocol.CheckoutResult{Problem: "no such \x1b[2Jrepo"}))
		l := s.begin(api)
		if s.wantError(l.err, "no such"); strings.Contains(l.err.Error(), "\x1b") {
			s.t.Errorf("a sandbox's escape sequence got through: %q", l.err)
		}
		s.wantGone()

		_, err := s.Driver.Create(s.t.Context(), api.ID) // its record was lost
		s.check(err)
		s.want(store.Failed, fault.Message(s.begin(api).err))
		if !s.Driver.HasVolume(api.ID) {
			s.t.Error("someone's volume was removed")
		}
	})
}

func TestLeavingAbandonsACloneButNotAStart(t *testing.T) {
	play(t, func(s *scene) {
		s.Driver.Handle(protocol.CheckoutTask, hang)
		s.begin(api).leave()
		s.wantGone()

		s.Driver.Handle(protocol.CheckoutTask, drivertest.Prints(protocol.CheckoutResult{}))
		s.visit(api)
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		finish := s.block("Start")
		s.begin(api).leave()
		finish(nil)
		s.want(store.Ready, "")
	})
}

func TestStopAndDeleteInterruptAWake(t *testing.T) {
	play(t, func(s *scene) {
		s.block("Start")
		first, second := s.begin(api), s.begin(api)
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.want(store.Sleeping, "")
		s.wantError(first.err, "someone asked")
		s.wantError(second.err, "someone asked")

		third := s.begin(api)
		s.check(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked))
		s.wantGone()
		s.wantError(third.err, "someone asked")
	})
}

func TestADeleteIsNeitherUndoneNorLeftHalfDone(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		known := s.record()
		s.fail("Delete")
		s.wantError(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked), "it broke")
		s.wantError(s.begin(known).err, "partly deleted")
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.want(store.Deleting, "")

		s.Driver.Intercept("Delete", nil)
		s.check(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked))
		s.wantError(s.begin(known).err, "was just deleted")
		s.wantGone()
	})
}

func TestQuotaCountsOneUsersWorkspaces(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.wantError(s.begin(workspacetest.Workspace("alice", "second")).err, "quota of 1")
		s.visit(workspacetest.Workspace("bob", "main"))
		s.check(s.Workspaces.Delete(s.t.Context(), api.ID, errAsked))
		s.visit(workspacetest.Workspace("alice", "second"))
	}, func(c *services.Config) { c.Quota = 1 })
}

func TestACollidingIDLeadsIntoNoOtherWorkspace(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		impostor := api
		impostor.Owner = "mallory"
		s.wantError(s.begin(impostor).err, "id is taken")
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.wantError(s.begin(impostor).err, "id is taken")
		s.want(store.Sleeping, "")
	})
}

func TestAuditModeOnlyWarnsOfAnOpenNetwork(t *testing.T) {
	play(t, func(s *scene) {
		s.fail("Confinement")
		l := s.begin(api)
		if s.want(store.Ready, ""); !strings.Contains(l.shown, "warning: it broke") {
			s.t.Errorf("the login was shown %q", l.shown)
		}
		s.Config.Access.Mode = policy.Enforce
		s.Guards.Refresh(api.ID)
		s.want(store.Failed, "egress is now to be enforced, but this sandbox was started without a network that confines it; log in again")
	}, func(c *services.Config) { c.Access.Mode = policy.Audit })
}

func TestHooksRunOnceUntilARebuild(t *testing.T) {
	play(t, func(s *scene) {
		var ran []string
		s.Driver.Handle(protocol.DevcontainerTask, drivertest.Prints(protocol.DevcontainerFile{
			Path: ".devcontainer.json", Content: []byte(`{"postCreateCommand": "a", "postStartCommand": "b"}`),
		}))
		s.Driver.Handle(protocol.PrepareTask, func(run drivertest.TaskRun) uint32 {
			var steps protocol.Prepare
			_ = json.NewDecoder(run).Decode(&steps)
			for _, hook := range steps.Hooks {
				ran = append(ran, strings.TrimSuffix(hook.Name, "Command"))
			}
			return drivertest.Prints(struct{}{})(run)
		})
		for _, end := range []func(context.Context, string, error) error{s.Workspaces.Stop, s.Workspaces.Rebuild, s.Workspaces.Stop} {
			s.visit(api)
			s.check(end(s.t.Context(), api.ID, errAsked))
		}
		if synctest.Wait(); strings.Join(ran, " ") != "postCreate postStart postStart postCreate postStart" {
			s.t.Errorf("the hooks ran as %q", ran)
		}
	})
}

func TestARepoImageReplacesTheDefaultUnlessItFails(t *testing.T) {
	const repoImage = "registry.example.com/team/dev:1"
	for failing, want := range map[int]string{0: repoImage, 2: ""} {
		play(t, func(s *scene) {
			s.Driver.Handle(protocol.DevcontainerTask, drivertest.Prints(protocol.DevcontainerFile{Path: ".devcontainer.json", Content: []byte(`{"image": "` + repoImage + `"}`)}))
			s.Driver.Intercept("Start", func(_ context.Context, id string) error {
				if s.Driver.Calls("Start", id) == failing {
					return errBroke
				}
				return nil
			})
			l := s.begin(api)
			s.want(store.Ready, "")
			if got := s.Driver.Supervisor(api.ID).Spec.Image; got != want || strings.Contains(l.shown, "image is not used: it broke") != (want == "") {
				s.t.Errorf("the image is %q, want %q; the login was shown %q", got, want, l.shown)
			}
		}, func(c *services.Config) { c.AllowedImages = []string{"registry.example.com/*"} })
	}
}
