package control

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/sandbox/workspace/site"
	"github.com/postern-ssh/postern/store"
)

// maxRequests limits the requests in progress at one origin. Anonymous visitors have a separate count, so they cannot lock users out.
const maxRequests = 512

// One answer for what is private and what does not exist, since an id can be worked out from names.
var errNoSite = fault.New(fault.NotFound, "this address does not exist, or you may not open it; ask its owner to share it")

// Why a site that the visitor may open does not answer.
var (
	ErrAsleep          = site.ErrAsleep
	ErrStopped         = workspace.ErrStopped
	ErrNotListening    = site.ErrNotListening
	ErrNotListeningYet = site.ErrNotListeningYet
)

// Sites decides which browser requests reach a workspace's ports, IDE and agent.
type Sites struct {
	store    *store.Store
	sites    *site.Sites
	web      WebConfig
	revoked  *revocations
	recorder *recorder

	requests requestCounts
}

// checkPermits limits a browser to what the certificate behind it could do over SSH.
func checkPermits(actor Actor, site protocol.Site) error {
	if !actor.Permits.Forwarding {
		return fault.New(fault.Denied, "your certificate does not permit forwarding, which is needed to open a port in a browser; ask for one with permit-port-forwarding")
	} else if site.Port() == 0 && !actor.Permits.PTY {
		return fault.New(fault.Denied, "your certificate does not permit a terminal, which is needed to open the IDE or the agent; ask for one with permit-pty")
	}
	return nil
}

// authorize is the one check of who may open an origin. A nil actor has not signed in.
func (s *Sites) authorize(actor *Actor, origin Origin) (ws store.Workspace, audience store.Audience, err error) {
	err = s.store.View(func(tx store.Tx) error {
		sites, err := sitesOf(tx, origin.Workspace)
		if err != nil {
			return err
		}
		if ws, err = tx.Workspaces().Get(origin.Workspace); err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		exists := err == nil && ws.Phase != store.Deleting
		if audience = s.audience(sites, origin.Site); exists && audience == store.Public {
			return nil
		} else if actor == nil {
			return errSignedOut
		}
		switch _, err := account(tx, *actor); {
		case err != nil:
			return err
		case !exists || ws.Owner != actor.User && audience != store.AllUsers:
			return errNoSite
		case origin.Site == protocol.IDESite && !sites.IDE:
			return fault.New(fault.Conflict, "the IDE is off; start it with `ide open %s`", ws.Ref())
		case origin.Site == protocol.AgentSite && s.sites.Agents.Command != "":
			return fault.New(fault.Invalid, "this gateway's agent is not opencode, so it has no web interface; use `agent logs %s --follow`", ws.Ref())
		case origin.Site == protocol.AgentSite && !ws.Agent:
			return fault.Wrap(agent.ErrOff, fault.NotFound, "the workspace's agent side is off; turn it on with `agent start %s`", ws.Ref())
		}
		return checkPermits(*actor, origin.Site)
	})
	return ws, audience, err
}

type requestGroup struct {
	origin    Origin
	anonymous bool
}

type requestCounts struct {
	mu   sync.Mutex
	open map[requestGroup]int
}

func (r *requestCounts) add(of requestGroup, n int) (now int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil {
		r.open = map[requestGroup]int{}
	}
	count(r.open, of, n)
	return r.open[of]
}

// A SiteAccess is permission for one request to an origin.
type SiteAccess struct {
	// Life ends when the request must, as when its user, key or share has gone.
	Life   context.Context
	Public bool
	// Ready means that Enter has nothing to wait for.
	Ready bool
	// Stopped means that Enter fails for an automatic visitor.
	Stopped bool

	sites *site.Sites
	ws    store.Workspace
	site  protocol.Site
	wakes bool
}

// Open admits one request until ctx ends, which it must. A nil actor has not signed in, and wakes nothing.
func (s *Sites) Open(ctx context.Context, actor *Actor, origin Origin) (*SiteAccess, error) {
	life, end := context.WithCancelCause(ctx)
	// A revocation commits and then notifies; this listens and then checks. So none is missed.
	revoked := s.revoked.Listen(life)
	ws, audience, err := s.authorize(actor, origin)
	if err == nil {
		of := requestGroup{origin, actor == nil}
		context.AfterFunc(life, func() { s.requests.add(of, -1) })
		if s.requests.add(of, 1) > maxRequests {
			err = fault.New(fault.Limit, "this address has %d requests in progress, which is the limit; try again in a moment", maxRequests)
		}
	}
	if err != nil {
		end(err)
		return nil, err
	}
	until := time.Now().Add(SignInTTL)
	if actor != nil {
		until = actor.expiry(SignInTTL)
	}
	go func() {
		defer time.AfterFunc(time.Until(until), func() { end(errSignedOut) }).Stop()
		for range revoked {
			if _, _, err := s.authorize(actor, origin); err != nil {
				end(err)
			}
		}
	}()
	ready := actor == nil || s.sites.Ready(ws.ID, origin.Site)
	return &SiteAccess{
		Life: life, Public: audience == store.Public, Ready: ready, Stopped: ws.StayAsleep && !ready,
		sites: s.sites, ws: ws, site: origin.Site, wakes: actor != nil,
	}, nil
}

// Enter returns a transport to the site, and keeps its workspace awake until Life ends.
func (p *SiteAccess) Enter(visitor Visitor) (http.RoundTripper, error) {
	var waker *Visitor
	if p.wakes {
		waker = &visitor
	}
	lease, err := p.sites.Enter(p.Life, p.ws, p.site, waker)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(p.Life, func() { lease.Release(time.Now()) })
	return lease, nil
}

// Name is the workspace's, for a visitor who has signed in.
func (p *SiteAccess) Name() string { return p.ws.Name() }

func sitesOf(tx store.Tx, id string) (store.Sites, error) {
	return tx.Sites().GetOr(store.Sites{Workspace: id, Shared: map[uint16]store.Audience{}})
}

// audience narrows what was shared to what the operator permits now.
func (s *Sites) audience(sites store.Sites, site protocol.Site) store.Audience {
	audience := cmp.Or(sites.Shared[site.Port()], store.OwnerOnly)
	if audience == store.Public && !s.web.AllowPublic {
		return store.AllUsers
	}
	return audience
}

func (s *Sites) update(actor Actor, ch change, edit func(*store.Sites) error) error {
	defer s.revoked.Notify()
	return s.recorder.change(actor, func(tx store.Tx) (change, error) {
		sites, err := sitesOf(tx, ch.workspace)
		if err = cmp.Or(err, stillExists(tx, personScope(ch.workspace))); err != nil {
			return change{}, err
		}
		return ch, cmp.Or(edit(&sites), tx.Sites().Put(sites))
	})
}
