package workspace_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// shownAtLogin returns all that one login is told.
func (s *scene) shownAtLogin() string {
	s.t.Helper()
	var l login
	lease, conn, err := workspace.Connect(s.t.Context(), s.Workspaces.Enter, api, workspace.Visitor{Progress: &l}, protocol.Session{})
	s.check(err)
	_ = conn.Close()
	lease.Release(time.Now())
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.shown
}

func TestOneLoginIsToldWhatBecameOfTheLayer(t *testing.T) {
	play(t, func(s *scene) {
		layers := s.Driver.Layers
		for i, step := range []struct {
			base, want string
			change     bool
		}{
			{base: "one"}, {base: "two", change: true}, {base: "two"}, {base: "three", want: "image has changed"}, {base: "three"},
			{want: "has no root"}, {}, {base: "three"}, {want: "has no root"}, {base: "four", want: "image has changed"},
		} {
			layers.SetBase(step.base)
			s.visit(api) // a wake that nobody watches
			for _, want := range []string{step.want, ""} {
				if shown := s.shownAtLogin(); !strings.Contains(shown, want) || strings.Contains(shown, "`workspace rebuild api+main`") != (want != "") {
					s.t.Errorf("step %d showed %q; want %q", i, shown, want)
				}
			}
			if step.change {
				layers.Change(api.ID)
			}
			s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		}

		layers.SetBase("five")
		s.visit(api)
		s.check(s.Workspaces.Rebuild(s.t.Context(), api.ID, errAsked))
		if shown := s.shownAtLogin(); layers.Changed(s.t.Context(), api.ID) || strings.Contains(shown, "rebuild") {
			s.t.Errorf("a rebuild left the layer, or its notice: %q", shown)
		}
	})
}

func TestAFailedStartNamesTheRebuildOnlyForAChangedLayer(t *testing.T) {
	play(t, func(s *scene) {
		s.Driver.Layers.SetBase("one")
		s.visit(api)
		s.check(s.Workspaces.Stop(s.t.Context(), api.ID, errAsked))
		s.Driver.Intercept("Start", func(context.Context, string) error { return errBroke })
		for _, changed := range []bool{false, true} {
			_, err := s.Workspaces.Enter(s.t.Context(), api, workspace.Visitor{})
			if message := fault.Message(err); !strings.HasPrefix(message, "it broke") || strings.Contains(message, "workspace rebuild") != changed {
				s.t.Errorf("got %q", message)
			}
			s.Driver.Layers.Change(api.ID)
		}
	})
}
