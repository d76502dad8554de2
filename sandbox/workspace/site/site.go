// Package site carries browsers' requests to what listens in a sandbox: a port, the IDE or the agent's server.
package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/sandbox/workspace/ide"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// warmUp is how long after a wake its servers may still be starting.
const warmUp = 3 * time.Minute

// Behind the fault for a site that takes no connection. ErrNotListeningYet is for one that is likely to soon.
var (
	ErrNotListening    = errors.New("not listening")
	ErrNotListeningYet = fmt.Errorf("%w yet", ErrNotListening)
)

// ErrAsleep is for a visitor who may not wake a workspace.
var ErrAsleep = fault.New(fault.Unavailable, "this workspace is asleep; it wakes for a user who has signed in")

func errOldSupervisor(ws store.Workspace) error {
	return fault.New(fault.Conflict, "this sandbox was started by an older release, which does not serve browsers; restart it with `workspace stop %s`", ws.Ref())
}

// Sites is safe for concurrent use.
type Sites struct {
	Workspaces *workspace.Manager
	Agents     *agent.Agents
	IDEs       *ide.IDEs

	links side.Map[webLink]
}

func (s *Sites) link(to *side.Side) *webLink {
	return s.links.Get(to, func() *webLink { return newWebLink(to) })
}

// Listeners lists a workspace's ports. It neither wakes the workspace nor keeps it awake.
func (s *Sites) Listeners(id string) ([]protocol.Listener, error) {
	ready, err := s.Workspaces.Find(id)
	if ready == nil {
		return nil, err
	}
	listeners, err := s.link(ready.Side).listeners()
	if ready.Life.Err() != nil {
		return nil, nil
	}
	listeners = slices.DeleteFunc(listeners[:min(len(listeners), protocol.MaxListeners)], func(l protocol.Listener) bool { return l.Port == 0 })
	for i := range listeners {
		listeners[i].Program = plain.Line(plain.Clip(listeners[i].Program, 64))
	}
	return listeners, err
}

// Ready reports whether Enter has nothing to wait for.
func (s *Sites) Ready(id string, name protocol.Site) bool {
	ready, _ := s.Workspaces.Find(id) // Enter meets the error again
	return ready != nil && (name != protocol.IDESite || s.IDEs.Ready(ready.Side))
}

// Enter wakes ws and what the site needs. Without a visitor it wakes nothing, and fails for a workspace that sleeps.
func (s *Sites) Enter(ctx context.Context, ws store.Workspace, name protocol.Site, visitor *workspace.Visitor) (_ *Lease, err error) {
	l := &Lease{sites: s, name: name}
	progress := io.Discard
	if visitor != nil {
		progress = cmp.Or(visitor.Progress, progress)
		l.Lease, err = s.Workspaces.Enter(ctx, ws, *visitor)
	} else if l.Lease, err = s.Workspaces.EnterAwake(ws); l.Lease == nil {
		err = cmp.Or(err, ErrAsleep)
	}
	if err != nil {
		return nil, err
	}
	switch name {
	case protocol.AgentSite:
		l.Side, err = s.Agents.Side(ctx, l.Sandbox)
	case protocol.IDESite:
		err = s.IDEs.Ensure(ctx, l.Side, progress)
	}
	if err != nil {
		l.Release(time.Now())
		return nil, err
	}
	return l, nil
}

// Lease carries requests to one site, and keeps its workspace awake until Release.
type Lease struct {
	*workspace.Lease
	sites *Sites
	name  protocol.Site
}

// RoundTrip sends request to the site, whatever its URL's host.
func (l *Lease) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.URL.Scheme, request.URL.Host = "http", string(l.name)
	if l.name == protocol.AgentSite {
		request.URL.Host = string(protocol.PortSite(netip.MustParseAddrPort(protocol.AgentAddress).Port()))
		request.SetBasicAuth("opencode", l.sites.Agents.Password(l.Side.Workspace.ID))
		if request.Method != http.MethodGet {
			defer l.sites.Agents.KeepAwake(l.Sandbox) // it may have begun work that outlasts the page
		}
	}
	response, err := l.sites.link(l.Side).transport.RoundTrip(request)
	refusal, refused := errors.AsType[*ssh.OpenChannelError](err)
	absent := ErrNotListening
	if time.Since(l.Side.Started) < warmUp {
		absent = ErrNotListeningYet
	}
	switch {
	case err == nil:
		return response, nil
	case !refused:
		return nil, fault.Wrap(err, fault.Unavailable, "the server on that port did not answer in plain HTTP; for another protocol, use ssh -L")
	case refusal.Reason == ssh.UnknownChannelType:
		return nil, errOldSupervisor(l.Side.Workspace)
	case refusal.Reason == ssh.ResourceShortage:
		return nil, fault.New(fault.Limit, "the workspace has too many connections from browsers; close some pages")
	case l.name == protocol.IDESite:
		l.sites.IDEs.Refused(l.Side)
		return nil, fault.Wrap(ErrNotListeningYet, fault.Unavailable, "the IDE has exited; it starts again with the next request")
	case l.name == protocol.AgentSite:
		return nil, fault.Wrap(absent, fault.Unavailable, "opencode is not ready on the agent side; see why with `agent status %s`", l.Side.Workspace.Ref())
	}
	return nil, fault.Wrap(absent, fault.Unavailable, "nothing listens on port %s; start the server in the workspace, or have its postStartCommand do so at every wake", l.name)
}
