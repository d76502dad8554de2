// Package workspace creates, wakes, watches, puts to sleep and deletes workspaces.
package workspace

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/peers"
)

// ErrShutdown is the cause of whatever a closing gateway ends.
var ErrShutdown = fault.New(fault.Unavailable, "the gateway is shutting down; log in again once it is back")

// Config is what a Manager works with.
type Config struct {
	Store     *store.Store
	Driver    sandbox.Driver
	Ring      *keys.Ring
	Gate      *gate.Gate
	Access    *access.Loader
	Lister    *repo.Lister
	Log       *slog.Logger
	Agent     AgentConfig
	Snapshots SnapshotConfig
	// IDEBundle serves sandboxes whose image has no IDE. It may be empty.
	IDEBundle bundle.Bundle
	// PortURL is the address of a workspace's ports, with {{port}} for the number.
	PortURL func(id string) string
	// AllowedImages are patterns for the images that a repo may name; none means any public one.
	AllowedImages []string
	// IdleTimeout puts a workspace without a live session to sleep; zero means never.
	IdleTimeout time.Duration
	// KeepAwake bounds how long a job without a person keeps a workspace from that.
	KeepAwake time.Duration
	// Quota bounds each user's workspaces; zero means no bound.
	Quota int
	// Skew is how far a supervisor's clock may be from the gateway's.
	Skew time.Duration
	// Woke, if set, is told how each creation or wake went.
	Woke func(created bool, took time.Duration, err error)
}

// Manager is the only writer of a workspace's phase, and the only caller of the Driver.
// It checks no permissions: that is the control layer's job.
type Manager struct {
	Config
	life     context.Context // ends as Close begins
	shutdown context.CancelCauseFunc
	busy     sync.WaitGroup // counts the holders of slots

	// mu guards slots, guards and the marked fields of slot and run. It is never held
	// across I/O, and is taken after a slot's turn.
	mu     sync.Mutex
	slots  map[string]*slot
	guards map[*guard]bool

	logs feeds
}

// slot is the live state of one workspace. It exists while anyone holds it.
type slot struct {
	id string
	// turn is held for the whole of a wake, stop or delete, so they never overlap.
	turn     chan struct{}
	lock     *peers.Lock // under turn: extends it to the other replicas
	duty     duty
	progress broadcast
	latest   *run // under turn: whose end decides the phase

	// Guarded by Manager.mu.
	holders   int
	run       *run                    // the ready sandbox, if any
	interrupt context.CancelCauseFunc // of the wake under way, if any
	failure   *failure                // of the last wake that failed
}

// failure is compared by address, to tell a new one from one seen before.
type failure struct{ err error }

// NewManager returns a Manager that knows no running sandbox until Adopt.
func NewManager(config Config) *Manager {
	life, shutdown := context.WithCancelCause(context.Background())
	return &Manager{Config: config, life: life, shutdown: shutdown, slots: map[string]*slot{}, guards: map[*guard]bool{}, logs: feeds{peers: config.Store.Peers}}
}

// hold returns the workspace's slot, to be given back with drop.
func (m *Manager) hold(id string) (*slot, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.life.Err() != nil {
		return nil, ErrShutdown
	}
	s := m.slots[id]
	if s == nil {
		s = &slot{id: id, turn: make(chan struct{}, 1)}
		s.progress.feed = &progressLines{feeds: &m.logs, id: id}
		m.slots[id] = s
	}
	s.holders++
	m.busy.Add(1)
	return s, nil
}

func (m *Manager) drop(s *slot) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.holders--; s.holders == 0 {
		delete(m.slots, s.id)
	}
	m.busy.Done()
}

// slot returns nil for a workspace that nobody holds.
func (m *Manager) slot(id string) *slot {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.slots[id]
}

// Close ends all links and waits for work under way. Sandboxes keep running for
// the next gateway to adopt, unless sleep is set.
func (m *Manager) Close(sleep bool) error {
	m.mu.Lock()
	m.shutdown(ErrShutdown)
	m.mu.Unlock()
	m.busy.Wait()
	if !sleep || m.Store.Peers != nil { // other replicas may be serving them
		return nil
	}
	running, err := m.Driver.Running(context.Background())
	var stops errgroup.Group
	for _, id := range running {
		if _, agent := (sandbox.Spec{ID: id}).Volume(); !agent {
			stops.Go(func() error { return m.settle(id, nil) })
		}
	}
	return errors.Join(err, stops.Wait())
}

func (m *Manager) record(id string) (store.Workspace, error) {
	return store.Read(m.Store, func(tx store.Tx) (store.Workspace, error) { return tx.Workspaces().Get(id) })
}

// change edits a workspace's record. The caller holds the turn; if that has been lost, the record is its next holder's.
func (m *Manager) change(id string, edit func(*store.Workspace)) error {
	var ws store.Workspace
	err := m.Store.Update(func(tx store.Tx) (err error) {
		if err := m.turnLost(id); err != nil {
			return err
		}
		if ws, err = tx.Workspaces().Get(id); err != nil {
			return err
		}
		edit(&ws)
		return tx.Workspaces().Put(ws)
	})
	if err == nil {
		m.logs.status(ws)
	}
	return err
}
