package drivertest

import (
	"context"
	"errors"
	"sync"

	"github.com/postern-ssh/postern/sandbox"
)

// FakeLayers are the layers of a Fake. No sandbox has one until SetBase.
type FakeLayers struct {
	fake    *Fake
	mu      sync.Mutex
	base    string
	changed map[string]bool
}

// SetBase puts all layers over another image, or with "" out of use.
func (l *FakeLayers) SetBase(base string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.base = base
}

// Change stands for a user's use of sudo.
func (l *FakeLayers) Change(id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.changed[id] = true
}

// Base implements sandbox.Layers.
func (l *FakeLayers) Base(string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.base
}

// Changed implements sandbox.Layers.
func (l *FakeLayers) Changed(_ context.Context, id string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.changed[id]
}

// Reset implements sandbox.Layers.
func (l *FakeLayers) Reset(ctx context.Context, id string) error {
	return l.fake.change(ctx, "Reset", id, func() error {
		if l.fake.runs(id) || l.fake.runs(sandbox.AgentID(id)) {
			return errors.New("both sides must be stopped before their layers are reset")
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.changed, id)
		return nil
	})
}

// resetLayers is a step of Run.
func resetLayers(s *suite) {
	layers, agent := s.driver.Capabilities().Layers, sandbox.AgentID(first)
	if layers == nil {
		return
	}
	stop := func() { s.check(s.driver.Stop(s.ctx, agent), s.driver.Stop(s.ctx, first)) }
	start := func() { s.check(s.start(first), s.start(agent)) }
	start()
	// Every user may write there, so it takes no sudo.
	files := map[string]string{}
	if layers.Base(first) != "" {
		files = map[string]string{first: "/var/tmp/person", agent: "/var/tmp/agent"}
	}
	for id, file := range files {
		s.write(id, file, "kept")
	}
	stop()
	start()
	for id, file := range files {
		if s.wantFile(id, file, "kept"); !layers.Changed(s.ctx, first) {
			s.t.Error("Changed does not see a new file")
		}
	}
	stop()
	s.check(layers.Reset(s.ctx, first), layers.Reset(s.ctx, first))
	start()
	for id, file := range files {
		s.wantMissing(id, file)
	}
	s.wantFile(first, "file", "in file")
	s.wantFile(first, "~/file", "in ~/file")
	s.check(s.driver.Stop(s.ctx, agent))
}
