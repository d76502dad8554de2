package side

import (
	"context"
	"errors"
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
	"github.com/postern-ssh/postern/sandbox/workspace/callback"
	"github.com/postern-ssh/postern/store"
)

// What one control link may have open.
const maxEgress, maxCallbacks = 512, 2

// guard is what the gateway offers one side: the gate and the callbacks. It ends a side whose policy it cannot uphold.
type guard struct {
	side   *Side
	access *access.Loader
	links  atomic.Int32 // control links, of which a guest has none

	mu         sync.Mutex // held from reading the store until that is applied, so that an older reading never wins
	caller     *gate.Caller
	callbacks  *callback.Service
	mode       policy.Mode
	retry      *time.Timer
	unconfined bool // the sandbox may have a way around the gate
}

func (g *guard) load(egress *gate.Gate, agentAccess AgentAccess, log func(level, message string)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	a, err := g.access.Load(g.side.Workspace, g.side.Name)
	if err != nil {
		return err
	}
	g.mode, g.caller = a.Policy.Mode, egress.Caller(a)
	g.caller.Agent = agentAccess.Dial
	g.callbacks = callback.New(callback.Config{
		Agent: agentAccess.Settings, Certificates: certificates(egress), Propose: g.caller.Propose, Log: log,
	}, a)
	return nil
}

func (g *guard) refresh() (applied bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.caller == nil || g.side.Life.Err() != nil {
		return false // it has yet to read the store, or has closed
	}
	a, err := g.access.Load(g.side.Workspace, g.side.Name)
	if errors.Is(err, store.ErrUnreachable) { // if that lasts, the replica lets go of all its sandboxes
		if g.retry == nil {
			g.retry = time.AfterFunc(applyTimeout, func() { g.refresh() })
		}
		g.retry.Reset(applyTimeout)
		return false
	} else if err != nil {
		g.side.crashed(fault.Wrap(err, fault.Unavailable, "the gateway could not read the workspace's policy, so it stopped the sandbox; log in again"))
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
		g.side.crashed(fault.New(fault.Denied, "egress is now to be enforced, but this sandbox was started without a network that confines it; log in again"))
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
	go g.followHead(ctx, control.Requests)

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

// certificates are what a sandbox must trust, in PEM.
func certificates(egress *gate.Gate) []byte { return slices.Concat(egress.CA.PEM, egress.ExtraCA) }
