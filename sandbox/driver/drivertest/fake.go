package drivertest

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
)

// Fake is a driver whose volumes and sandboxes are in memory, so that it works in a synctest bubble.
// Its supervisors speak the real link protocol. It refuses calls that break the contract of sandbox.Driver.
type Fake struct {
	Layers *FakeLayers

	mu         sync.Mutex
	volumes    map[string]*files
	sandboxes  map[string]*Supervisor
	busy       map[string]bool // a Create, Start, Stop or Delete is under way
	intercepts map[string]Intercept
	tasks      map[string]Task
	calls      []string
}

// An Intercept runs at the start of a call, and may block. Its error fails the call.
type Intercept func(ctx context.Context, id string) error

// NewFake returns a Fake whose sandboxes end with the test.
func NewFake(t testing.TB) *Fake {
	f := &Fake{volumes: map[string]*files{}, sandboxes: map[string]*Supervisor{}, busy: map[string]bool{}, intercepts: map[string]Intercept{}, tasks: defaultTasks()}
	f.Layers = &FakeLayers{fake: f, changed: map[string]bool{}}
	t.Cleanup(func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		for _, s := range f.sandboxes {
			s.Exit(nil)
		}
	})
	return f
}

// Intercept sets what happens before each call of the method with that name. nil removes it.
func (f *Fake) Intercept(method string, before Intercept) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.intercepts[method] = before
}

// Handle sets what all supervisors do for a task.
func (f *Fake) Handle(name string, task Task) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tasks[name] = task
}

// Calls counts the calls of a method, or the runs of a task, for id.
func (f *Fake) Calls(name, id string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(f.calls), func(call string) bool { return call != name+" "+id }))
}

// HasVolume reports whether a workspace has its volume.
func (f *Fake) HasVolume(id string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.volumes[id] != nil
}

// Supervisor returns nil unless the sandbox runs.
func (f *Fake) Supervisor(id string) *Supervisor {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s := f.sandboxes[id]; s != nil && s.life.Err() == nil {
		return s
	}
	return nil
}

// record notes a call, and returns what is set for that name.
func (f *Fake) record(name, id string) (Intercept, Task) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.calls = append(f.calls, name+" "+id)
	return f.intercepts[name], f.tasks[name]
}

func (f *Fake) begin(ctx context.Context, method, id string) error {
	if before, _ := f.record(method, id); before != nil {
		if err := before(ctx, id); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// change runs act with mu held, as one of the calls that must never overlap for one id.
func (f *Fake) change(ctx context.Context, method, id string, act func() error) error {
	f.mu.Lock()
	overlaps := f.busy[id]
	f.busy[id] = true
	f.mu.Unlock()
	if overlaps {
		panic(method + " overlaps another call for " + id)
	}
	err := f.begin(ctx, method, id)
	f.mu.Lock()
	defer f.mu.Unlock()
	if delete(f.busy, id); err != nil {
		return err
	}
	return act()
}

// runs is called with mu held.
func (f *Fake) runs(id string) bool {
	return f.sandboxes[id] != nil && f.sandboxes[id].life.Err() == nil
}

// Create implements sandbox.Driver.
func (f *Fake) Create(ctx context.Context, id string) (made bool, err error) {
	err = f.change(ctx, "Create", id, func() error {
		if made = f.volumes[id] == nil; made {
			f.volumes[id] = new(files)
		}
		return nil
	})
	return made, err
}

// Start implements sandbox.Driver.
func (f *Fake) Start(ctx context.Context, spec sandbox.Spec, _ func(string)) error {
	return f.change(ctx, "Start", spec.ID, func() error {
		id, isAgent := spec.Volume()
		volume := f.volumes[id]
		if spec.Trial {
			volume = new(files)
		}
		switch {
		case volume == nil:
			return fault.New(fault.NotFound, "the workspace has no volume")
		case isAgent && !f.runs(id):
			return errors.New("an agent side starts only while its person side runs")
		case !f.runs(spec.ID):
			f.sandboxes[spec.ID] = newSupervisor(f, spec, volume)
		}
		return nil
	})
}

// Stop implements sandbox.Driver.
func (f *Fake) Stop(ctx context.Context, id string) error {
	return f.change(ctx, "Stop", id, func() error {
		f.sandboxes[id].Exit(nil)
		return nil
	})
}

// Delete implements sandbox.Driver.
func (f *Fake) Delete(ctx context.Context, id string) error {
	return f.change(ctx, "Delete", id, func() error {
		if f.runs(sandbox.AgentID(id)) {
			return errors.New("the agent side must be stopped before its volume is deleted")
		}
		f.sandboxes[id].Exit(nil)
		delete(f.volumes, id)
		return nil
	})
}

// Dial implements sandbox.Driver.
func (f *Fake) Dial(ctx context.Context, id string) (net.Conn, error) {
	if err := f.begin(ctx, "Dial", id); err != nil {
		return nil, err
	}
	s := f.Supervisor(id)
	if s == nil {
		return nil, errors.New("the sandbox does not run")
	}
	near, far := pipe()
	go s.serve(far)
	return near, nil
}

// Wait implements sandbox.Driver.
func (f *Fake) Wait(ctx context.Context, id string) error {
	f.mu.Lock()
	s := f.sandboxes[id]
	f.mu.Unlock()
	if s == nil {
		return nil
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-s.life.Done():
	}
	if crash := context.Cause(s.life); !errors.Is(crash, context.Canceled) {
		return crash
	}
	return nil
}

// Running implements sandbox.Driver.
func (f *Fake) Running(context.Context) ([]string, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Collect(maps.Keys(f.sandboxes)), func(id string) bool { return !f.runs(id) }), nil
}

// Confinement implements sandbox.Driver.
func (f *Fake) Confinement(ctx context.Context) error { return f.begin(ctx, "Confinement", "") }

// Pull implements sandbox.Driver.
func (f *Fake) Pull(ctx context.Context, name string, _ func(string)) (int, error) {
	return 1, f.begin(ctx, "Pull", name)
}

// Image implements sandbox.Driver.
func (f *Fake) Image() string { return "" }

// Capabilities implements sandbox.Driver.
func (f *Fake) Capabilities() sandbox.Capabilities { return sandbox.Capabilities{Layers: f.Layers} }

// Close leaves the sandboxes running, as a real driver does.
func (f *Fake) Close() error { return nil }
