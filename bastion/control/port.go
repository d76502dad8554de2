package control

import (
	"cmp"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const maxSharedPorts = 64

// Ports lists and shares a workspace's ports.
type Ports struct {
	store *store.Store

	web        WebConfig
	finder     *finder
	authorizer *authorizer
	signIns    *SignIns
	sites      *Sites
}

// Audience is who may open a port.
type Audience = store.Audience

// The audiences.
const (
	AudienceOwner  = store.OwnerOnly
	AudienceUsers  = store.AllUsers
	AudiencePublic = store.Public
)

// Port describes something that a browser can open in a workspace.
type Port struct {
	// Name is what `port url` takes: the port's number, ide or agent.
	Name  protocol.Site `json:"name"`
	Port  uint16        `json:"port"` // zero for those two
	Label string        `json:"label"`
	// Program and Listening are reported by the sandbox, and are not set for those two.
	Program   string         `json:"program"`
	Listening bool           `json:"listening"`
	Access    store.Audience `json:"access"`
	// WantsPublic means that the repo suggests it. Only Share makes it so.
	WantsPublic bool `json:"wants_public"`
	// Failed is set for an IDE or an agent that did not start. Reason may come from the sandbox.
	Failed bool   `json:"failed"`
	Reason string `json:"reason"`
	// URL holds no secret.
	URL string `json:"url"`
}

func parseSite(typed string) (protocol.Site, error) {
	if site := protocol.Site(strings.ToLower(typed)); site.Valid() {
		return site, nil
	}
	return "", fault.New(fault.Invalid, "a port is a number from 1 to 65535, or ide or agent; `port list` with the workspace's name shows them")
}

// Link creates a sign-in link. It leads to a port of the actor's own workspace, to any address
// that they may open if that is given in place of the workspace, or if both are empty, to their page.
func (p *Ports) Link(actor Actor, workspace, port string) (Link, error) {
	_, err := p.authorizer.account(actor)
	if err = cmp.Or(err, mayLink(actor)); err != nil {
		return Link{}, err
	}
	to, err := p.linkAddress(actor, workspace, port)
	if err == nil && to.Origin != (Origin{}) {
		_, _, err = p.sites.authorize(&actor, to.Origin)
	}
	if err != nil {
		return Link{}, err
	}
	return p.signIns.link(actor, to), nil
}

func (p *Ports) linkAddress(actor Actor, workspace, port string) (Address, error) {
	if workspace+port == "" {
		return Address{}, nil
	} else if port == "" && strings.Contains(workspace, "://") {
		if to, ok := p.web.ParseAddress(workspace); ok {
			return to, nil
		}
		return Address{}, fault.New(fault.Invalid, "that is not an address of this gateway; see the addresses that others share with `port list`")
	}
	ws, findErr := p.finder.findOwn(actor, workspace, "open that workspace's ports")
	site, siteErr := parseSite(port)
	return Address{Origin: Origin{ws.ID, site}}, cmp.Or(findErr, siteErr)
}

// Share opens a port of the actor's own workspace to all users, or to anyone.
func (p *Ports) Share(actor Actor, workspace, port string, public bool) (Port, error) {
	ws, err := p.finder.findOwn(actor, workspace, "share that workspace's ports")
	site, siteErr := parseSite(port)
	switch err = cmp.Or(err, siteErr, mayLink(actor), checkPermits(actor, site)); {
	case err != nil:
		return Port{}, err
	case site.Port() == 0:
		return Port{}, fault.New(fault.Invalid, "the IDE and the agent run commands as you, so they cannot be shared; to give someone your work, use `snapshot share`")
	case !public:
		return p.setAudience(actor, ws, site, store.AllUsers)
	case !p.web.AllowPublic:
		return Port{}, fault.New(fault.Denied, "this gateway does not allow public ports; leave out --public to share the port with signed-in users, or ask the operator for --web-allow-public")
	}
	return p.setAudience(actor, ws, site, store.Public)
}

// Unshare makes a port private again, and ends others' connections to it. An admin may too.
func (p *Ports) Unshare(actor Actor, workspace, port string) (Port, error) {
	ws, err := p.finder.find(actor, workspace)
	site, siteErr := parseSite(port)
	if err = cmp.Or(err, siteErr); err != nil {
		return Port{}, err
	}
	return p.setAudience(actor, ws, site, store.OwnerOnly)
}

func (p *Ports) setAudience(actor Actor, ws store.Workspace, site protocol.Site, audience store.Audience) (Port, error) {
	ch := change{action: "port share", workspace: ws.ID, target: string(site), detail: string(audience)}
	if audience == store.OwnerOnly {
		ch.action = "port unshare"
	}
	err := p.sites.update(actor, ch, func(sites *store.Sites) error {
		// After a mistyped number, success would let the user believe that the port they meant is closed.
		if audience == store.OwnerOnly && sites.Shared[site.Port()] == "" {
			return fault.New(fault.NotFound, "port %s is not shared, so nothing was changed; see which ports are with `port list %s`", site, ws.ID)
		}
		if sites.Shared[site.Port()] = audience; audience == store.OwnerOnly {
			delete(sites.Shared, site.Port())
		} else if len(sites.Shared) > maxSharedPorts {
			return fault.New(fault.Limit, "a workspace may share %d ports; unshare one first with `port unshare`", maxSharedPorts)
		}
		return nil
	})
	return Port{Name: site, Port: site.Port(), Access: audience, URL: p.web.URL(Origin{ws.ID, site})}, err
}
