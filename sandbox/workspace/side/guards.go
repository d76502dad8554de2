package side

import (
	"context"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/store/peers"
)

// applyTimeout is how long a change waits for supervisors. The gate has it at once in any case.
const applyTimeout = 2 * time.Second

const refreshQuestion peers.Question[string, struct{}] = "refresh"

// Guards keeps what every running side may do in step with the store.
type Guards struct {
	// Agent says how a side serves or reaches the agent's server. It is set before the first side starts.
	Agent func(workspace, side string) AgentAccess

	life   context.Context
	gate   *gate.Gate
	access *access.Loader
	events *events.Hub

	mu     sync.Mutex
	guards map[*guard]bool
}

// AgentAccess may have either field nil.
type AgentAccess struct {
	Settings *callbackpb.Agent
	Dial     func(context.Context) (net.Conn, error)
}

// NewGuards is called before the store's Peers are joined. life bounds all waits.
func NewGuards(life context.Context, egress *gate.Gate, loader *access.Loader, hub *events.Hub) *Guards {
	g := &Guards{life: life, gate: egress, access: loader, events: hub, guards: map[*guard]bool{}}
	refreshQuestion.Answer(loader.Store.Peers, func(_ context.Context, id string) (done struct{}) {
		g.RefreshLocal(id)
		return done
	})
	return g
}

// open keeps the guard current until s ends.
func (g *Guards) open(s *Side) (*guard, error) {
	opened, id := &guard{side: s, access: g.access}, s.Workspace.ID
	// It is listed before it reads the store, so that no change can fall in between.
	g.mu.Lock()
	g.guards[opened] = true
	g.mu.Unlock()
	context.AfterFunc(s.Life, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.guards, opened)
	})
	return opened, opened.load(g.gate, g.Agent(id, s.Name), func(level, message string) {
		g.events.Log(id, events.LogLine{Time: time.Now().UTC(), Side: s.Name, Level: level, Message: message})
	})
}

// sides returns a workspace's sides on this replica, or all if id is empty.
func (g *Guards) sides(id string) (sides []*Side) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for one := range g.guards {
		if id == "" || one.side.Workspace.ID == id {
			sides = append(sides, one.side)
		}
	}
	return sides
}

// Refresh applies what the store now says to one workspace's sandbox, or to all if
// id is empty, on every replica. When it returns, a new request or login meets the change.
func (g *Guards) Refresh(id string) {
	var local sync.WaitGroup
	local.Go(func() { g.RefreshLocal(id) })
	_, _ = refreshQuestion.Ask(g.life, g.access.Store.Peers, id) // a replica that is not told catches up when it or this one comes back
	local.Wait()
}

// RefreshLocal is Refresh for this replica alone.
func (g *Guards) RefreshLocal(id string) {
	g.mu.Lock()
	all := slices.Collect(maps.Keys(g.guards))
	g.mu.Unlock()
	updated := slices.DeleteFunc(all, func(one *guard) bool { return id != "" && one.side.Workspace.ID != id || !one.refresh() })
	ctx, cancel := context.WithTimeout(g.life, applyTimeout)
	defer cancel()
	for _, one := range updated {
		if one.links.Load() > 0 {
			_ = one.callbacks.Await(ctx) // one that is late catches up by itself
		}
	}
}
