package workspace

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/workspace/callback"
	"github.com/postern-ssh/postern/store"
)

const (
	// applyPatience is how long a change waits for supervisors. The gate has it at once in any case.
	applyPatience = 2 * time.Second
	// What one control link may have open.
	maxEgress, maxCallbacks = 512, 2
)

// guard is what the gateway offers one side of a running sandbox: the gate and
// the callbacks, both kept in step with the store.
type guard struct {
	workspace store.Workspace
	side      string
	life      context.Context
	// abort ends a sandbox whose access can no longer be upheld.
	abort func(cause error)
	links atomic.Int32 // control links, of which a guest has none

	mu         sync.Mutex // held from reading the store until that is applied, so that an older reading never wins
	caller     *gate.Caller
	callbacks  *callback.Service
	mode       policy.Mode
	retry      *time.Timer
	unconfined bool // the sandbox may have a way around the gate
}

// openGuard keeps the guard current until ctx ends.
func (m *Manager) openGuard(ctx context.Context, ws store.Workspace, side string, abort func(error)) (*guard, error) {
	g := &guard{workspace: ws, side: side, life: ctx, abort: abort}
	// Listed before it reads the store, so that no change can fall in between.
	g.mu.Lock()
	defer g.mu.Unlock()
	m.mu.Lock()
	m.guards[g] = true
	m.mu.Unlock()
	context.AfterFunc(ctx, func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.guards, g)
	})
	a, err := m.Access.Load(ws, side)
	if err != nil {
		return nil, err
	}
	g.mode, g.caller = a.Policy.Mode, m.Gate.Caller(a)
	var agent *callbackpb.Agent
	if m.Agent.Command == "" {
		agent = &callbackpb.Agent{Password: m.agentPassword(ws.ID)}
		if agent.Serve = side == store.AgentSide; agent.Serve {
			agent.SharedConfig = m.Agent.Shared
		} else {
			g.caller.Agent = func(ctx context.Context) (net.Conn, error) { return m.dialAgent(ctx, ws.ID) }
		}
	}
	g.callbacks = callback.New(callback.Config{
		Agent:        agent,
		Certificates: append(append([]byte{}, m.Gate.CA.PEM...), m.Gate.ExtraCA...),
		Propose:      g.caller.Propose,
		Log:          func(level, message string) { m.logs.add(ws.ID, LogLine{time.Now().UTC(), side, level, message}) },
	}, a)
	return g, nil
}

// Refresh applies what the store now says to one workspace's sandbox, or to all
// if id is empty. When it returns, a new request or login meets the change.
func (m *Manager) Refresh(id string) {
	var own sync.WaitGroup
	own.Go(func() { m.refreshOwn(id) })
	_, _ = refreshQuestion.Ask(m.life, m.Store.Peers, id) // a replica that is not told catches up when it or this one comes back
	own.Wait()
}

func (m *Manager) refreshOwn(id string) {
	m.mu.Lock()
	guards := slices.Collect(maps.Keys(m.guards))
	m.mu.Unlock()
	updated := slices.DeleteFunc(guards, func(g *guard) bool { return id != "" && g.workspace.ID != id || !g.refresh(m.Access) })
	ctx, cancel := context.WithTimeout(m.life, applyPatience)
	defer cancel()
	for _, g := range updated {
		if g.links.Load() > 0 {
			_ = g.callbacks.Await(ctx) // one that is late catches up by itself
		}
	}
}

func (g *guard) refresh(loader *access.Loader) (applied bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.caller == nil || g.life.Err() != nil {
		return false // it failed to open, or has closed
	}
	a, err := loader.Load(g.workspace, g.side)
	if errors.Is(err, store.ErrAway) { // if that lasts, the replica lets go of all its sandboxes
		if g.retry == nil {
			g.retry = time.AfterFunc(applyPatience, func() { g.refresh(loader) })
		}
		g.retry.Reset(applyPatience)
		return false
	} else if err != nil {
		g.abort(fault.Wrap(err, fault.Unavailable, "the gateway could not read the workspace's policy, so it stopped the sandbox; log in again"))
		return false
	}
	g.mode = a.Policy.Mode
	g.caller.Update(a)
	g.callbacks.Update(a)
	g.checkConfinement()
	return true
}

// checkConfinement is called with mu held.
func (g *guard) checkConfinement() {
	if g.unconfined && g.mode == policy.Enforce {
		g.abort(fault.New(fault.Denied, "egress is now to be enforced, but this sandbox was started without a network that confines it; log in again"))
	}
}

// launch starts the sandbox under the side's present mode, and holds it to any later one.
func (g *guard) launch(start func(policy.Mode) (confined bool, err error)) error {
	g.mu.Lock()
	mode := g.mode
	g.mu.Unlock()
	confined, err := start(mode)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.unconfined = err == nil && !confined
	g.checkConfinement()
	return err
}

// serve answers what a supervisor opens on its control link, until that or ctx ends.
func (g *guard) serve(ctx context.Context, control *link.Conn) {
	g.links.Add(1)
	defer g.links.Add(-1)
	var streams sync.WaitGroup
	defer streams.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = control.Close() })
	go ssh.DiscardRequests(control.Requests)

	open := map[string]chan struct{}{protocol.EgressChannel: make(chan struct{}, maxEgress), protocol.CallbackChannel: make(chan struct{}, maxCallbacks)}
	for request := range control.Channels {
		slots := open[request.ChannelType()]
		if len(slots) == cap(slots) { // so too for an unknown type
			_ = request.Reject(ssh.ResourceShortage, "this sandbox has too many connections open; close some")
			continue
		}
		channel, requests, err := request.Accept()
		if err != nil {
			continue
		}
		slots <- struct{}{}
		streams.Go(func() {
			if stream := link.NewStream(channel, requests); request.ChannelType() == protocol.CallbackChannel {
				g.callbacks.Serve(ctx, stream)
			} else {
				g.caller.Serve(ctx, stream, protocol.ParseCaller(request.ExtraData()))
			}
			<-slots
		})
	}
}
