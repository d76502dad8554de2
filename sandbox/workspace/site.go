package workspace

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const (
	siteDialTimeout = 30 * time.Second
	// siteAnswerTimeout is long, since a request may wait at a breakpoint.
	siteAnswerTimeout = time.Hour
	// warmUp is how long after a wake its servers may still be on their way up.
	warmUp = 3 * time.Minute
)

// Behind the fault for a site that takes no connection. ErrNotListeningYet is for one that is likely to soon.
var (
	ErrNotListening    = errors.New("not listening")
	ErrNotListeningYet = fmt.Errorf("%w yet", ErrNotListening)
)

var errOldSupervisor = fault.New(fault.Conflict, "this sandbox was started by an older release, which serves no browser; renew it with `workspace stop W`")

// webLink is the one link into a side that all browsers share. It is made for the first of them.
type webLink struct {
	mu        sync.Mutex // held while the link is dialled
	conn      *link.Conn
	once      sync.Once
	transport *http.Transport
}

func (m *Manager) webConn(r *run) (*link.Conn, error) {
	r.web.mu.Lock()
	defer r.web.mu.Unlock()
	if r.web.conn != nil && !r.web.conn.Broken() {
		return r.web.conn, nil
	}
	ctx, cancel := context.WithTimeout(r.life, siteDialTimeout)
	defer cancel()
	conn, err := m.dial(ctx, r, protocol.Hello{Session: &protocol.Session{Web: true}})
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(r.life, func() { _ = conn.Close() })
	go func() {
		conn.Refuse()
		stop()
	}()
	r.web.conn = conn
	return conn, nil
}

// onWebLink gives up a link on which ask gets no answer, which alone frees it.
func onWebLink[T any](m *Manager, r *run, ask func(*link.Conn) (T, error)) (answer T, err error) {
	conn, err := m.webConn(r)
	if err != nil {
		return answer, err
	}
	defer time.AfterFunc(siteDialTimeout, func() { _ = conn.Close() }).Stop()
	return ask(conn)
}

// transport keeps connections to r's sites for further requests. A URL's host is the site.
func (m *Manager) transport(r *run) *http.Transport {
	r.web.once.Do(func() {
		r.web.transport = &http.Transport{
			DisableCompression: true, MaxIdleConns: 64, MaxIdleConnsPerHost: 16, IdleConnTimeout: time.Minute,
			MaxResponseHeaderBytes: 256 << 10, ResponseHeaderTimeout: siteAnswerTimeout,
			DialContext: func(_ context.Context, _, address string) (net.Conn, error) {
				site, _, _ := net.SplitHostPort(address)
				return onWebLink(m, r, func(conn *link.Conn) (net.Conn, error) {
					channel, requests, err := conn.OpenChannel(protocol.SiteChannel, []byte(site))
					if err != nil {
						return nil, err
					}
					return link.NewStream(channel, requests), nil
				})
			},
		}
	})
	return r.web.transport
}

// Listeners lists a workspace's ports. It neither wakes the workspace nor keeps it awake.
func (m *Manager) Listeners(id string) ([]protocol.Listener, error) {
	r, err := m.ready(id)
	if r == nil {
		return nil, err
	}
	listeners, err := onWebLink(m, r, func(conn *link.Conn) (listeners []protocol.Listener, err error) {
		known, reply, err := conn.SendRequest(protocol.PortsRequest, true, nil)
		if err != nil {
			return nil, fault.Wrap(err, fault.Unavailable, "the sandbox of %s did not list its ports; try again", r.workspace.Name())
		} else if !known {
			return nil, errOldSupervisor
		}
		return listeners, json.Unmarshal(reply, &listeners)
	})
	if r.life.Err() != nil {
		return nil, nil
	}
	listeners = slices.DeleteFunc(listeners[:min(len(listeners), protocol.MaxListeners)], func(l protocol.Listener) bool { return l.Port == 0 })
	for i := range listeners {
		listeners[i].Program = plain.Line(plain.Clip(listeners[i].Program, 64))
	}
	return listeners, err
}

// A SiteLease carries requests to one site, and keeps its workspace awake until Release.
type SiteLease struct {
	*Lease
	site   protocol.Site
	server *run // the side that the site is on
}

// SiteReady reports whether EnterSite has nothing to wait for.
func (m *Manager) SiteReady(id string, site protocol.Site) bool {
	r, _ := m.ready(id) // EnterSite meets the error again
	return r != nil && (site != protocol.IDESite || r.ide.ready.Load())
}

// EnterSite wakes ws and what site needs. Without progress it wakes nothing, and fails for a workspace that sleeps.
func (m *Manager) EnterSite(ctx context.Context, ws store.Workspace, site protocol.Site, progress io.Writer) (_ *SiteLease, err error) {
	l := &SiteLease{site: site}
	if progress != nil {
		l.Lease, err = m.Enter(ctx, ws, Visitor{Progress: progress})
	} else {
		l.Lease, err = m.leaseAwake(ws)
	}
	if err != nil {
		return nil, err
	}
	if l.server = l.run; site == protocol.AgentSite {
		l.server, err = m.agentOf(ctx, l.run)
	} else if site == protocol.IDESite {
		err = m.ensureIDE(ctx, l.run, progress)
	}
	if err != nil {
		l.Release(time.Now())
		return nil, err
	}
	return l, nil
}

// ErrAsleep is for a visitor who may not wake a workspace.
var ErrAsleep = fault.New(fault.Unavailable, "this workspace is asleep; it wakes for a user who has signed in")

func (m *Manager) leaseAwake(ws store.Workspace) (*Lease, error) {
	if _, err := m.ready(ws.ID); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if s := m.slots[ws.ID]; s != nil && s.run != nil {
		return m.lease(s, ws)
	}
	return nil, ErrAsleep
}

// RoundTrip sends request to the site, whatever its URL's host.
func (l *SiteLease) RoundTrip(request *http.Request) (*http.Response, error) {
	m, ws := l.manager, l.run.workspace
	request = request.Clone(request.Context())
	request.URL.Scheme, request.URL.Host = "http", string(l.site)
	if l.site == protocol.AgentSite {
		request.URL.Host = string(protocol.PortSite(netip.MustParseAddrPort(protocol.AgentAddress).Port()))
		request.SetBasicAuth("opencode", m.agentPassword(ws.ID))
		if request.Method != http.MethodGet {
			defer m.watchAgent(l.slot, l.run) // it may have begun work that outlasts the page
		}
	}
	response, err := m.transport(l.server).RoundTrip(request)
	refusal, refused := errors.AsType[*ssh.OpenChannelError](err)
	absent := ErrNotListening
	if time.Since(l.server.began) < warmUp {
		absent = ErrNotListeningYet
	}
	switch {
	case err == nil:
		return response, nil
	case !refused:
		return nil, fault.Wrap(err, fault.Unavailable, "what listens there gave no answer in plain HTTP; for another protocol, use ssh -L")
	case refusal.Reason == ssh.UnknownChannelType:
		return nil, errOldSupervisor
	case refusal.Reason == ssh.ResourceShortage:
		return nil, fault.New(fault.Limit, "the workspace has too many connections from browsers; close some pages")
	case l.site == protocol.IDESite:
		l.run.ide.ready.Store(false)
		return nil, fault.Wrap(ErrNotListeningYet, fault.Unavailable, "the IDE has exited; it starts again with the next request")
	case l.site == protocol.AgentSite:
		return nil, fault.Wrap(absent, fault.Unavailable, "opencode is not ready on the agent side; see why with `agent status W`")
	}
	return nil, fault.Wrap(absent, fault.Unavailable, "nothing listens on port %s; start the server in the workspace, or have its postStartCommand do so at every wake", l.site)
}

func (m *Manager) agentPassword(id string) string { return m.Ring.Tag("agent password " + id) }
