package workspace_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// saved returns a snapshot of bob's workspace, which has a file in its checkout and one in its home.
func (s *scene) saved() store.Snapshot {
	from := workspacetest.Workspace("bob", "main")
	s.visit(from)
	s.Driver.Supervisor(from.ID).WriteFile("work", "shared")
	s.Driver.Supervisor(from.ID).WriteFile("~/secret", "private")
	from, err := s.Config.Store.Workspace(from.ID)
	s.check(err)
	saved, err := s.Snapshots.Create(s.t.Context(), from, store.Snapshot{Name: "before"}, false, io.Discard)
	s.check(err)
	return saved
}

func (s *scene) restore(ws store.Workspace, from store.Snapshot) error {
	_, err := s.Snapshots.Restore(s.t.Context(), ws, from, workspace.Visitor{})
	return err
}

func TestARestoreGivesTheHomeOnlyToItsOwner(t *testing.T) {
	play(t, func(s *scene) {
		saved := s.saved()
		for ws, want := range map[store.Workspace]string{api: "shared", workspacetest.Workspace("bob", "copy"): "sharedprivate"} {
			s.check(s.restore(ws, saved))
			work, _ := s.Driver.Supervisor(ws.ID).ReadFile("work")
			if secret, _ := s.Driver.Supervisor(ws.ID).ReadFile("~/secret"); work+secret != want {
				s.t.Errorf("%s got %q and %q", ws.Owner, work, secret)
			}
		}
	})
}

func TestARestoreNeverOverwrites(t *testing.T) {
	play(t, func(s *scene) {
		saved := s.saved()
		s.visit(api)
		s.wantError(s.restore(api, saved), "already exists")
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.wantError(s.restore(api, saved), "already exists")
		s.want(store.Sleeping, "")

		s.check(s.Config.Store.Update(func(tx store.Tx) error { return tx.DeleteWorkspace(api.ID) }))
		s.wantError(s.restore(api, saved), "left from an earlier workspace")
		if _, err := s.Config.Store.Workspace(api.ID); !errors.Is(err, store.ErrNotFound) || !s.Driver.HasVolume(api.ID) {
			s.t.Errorf("the record gives %v, and the volume exists: %t", err, s.Driver.HasVolume(api.ID))
		}
	})
}

func TestAFailedRestoreLeavesNothing(t *testing.T) {
	play(t, func(s *scene) {
		saved := s.saved()
		s.fail("Start")
		s.wantError(s.restore(api, saved), "it broke")
		s.wantGone()

		s.Driver.Intercept("Start", nil)
		s.check(os.WriteFile(filepath.Join(s.Config.Snapshots.Dir, saved.ID, "checkout.tar.zst"), []byte("{}"), 0o600))
		s.wantError(s.restore(api, saved), "missing or damaged")
		s.wantGone()
	})
}

func TestASnapshotOverTheQuotaLeavesNothing(t *testing.T) {
	play(t, func(s *scene) {
		s.visit(api)
		s.Driver.Supervisor(api.ID).WriteFile("big", strings.Repeat("x", 200))
		_, err := s.Snapshots.Create(s.t.Context(), s.record(), store.Snapshot{Name: "big"}, false, io.Discard)
		s.wantError(err, "does not fit")
		folders, _ := os.ReadDir(s.Config.Snapshots.Dir)
		kept, err := store.Read(s.Config.Store, func(tx store.Tx) ([]store.Snapshot, error) { return tx.Snapshots().All() })
		if s.check(err); len(folders)+len(kept) > 0 {
			s.t.Errorf("left: %v and %v", folders, kept)
		}
	}, func(c *services.Config) { c.Snapshots.Quota = 100 })
}
