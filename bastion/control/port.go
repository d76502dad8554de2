package control

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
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
	// URL holds no secret.
	URL string `json:"url"`
}

// List lists what listens, what the repo names and what is shared. It does not wake the workspace.
func (p *Ports) List(actor Actor, workspace string) ([]Port, error) {
	ws, err := p.finder.find(actor, workspace)
	if err != nil {
		return nil, err
	}
	var sites store.Sites
	found := map[uint16]Port{}
	err = p.store.View(func(tx store.Tx) (err error) {
		_, config, configErr := access.Environment(tx, ws.ID)
		for _, named := range config.Ports {
			found[named.Port] = Port{Label: named.Label}
		}
		ide, ideErr := access.IDE(tx, ws.ID)
		for _, rule := range ide.Ports {
			found[rule.Port.Port] = Port{Label: cmp.Or(rule.Label, found[rule.Port.Port].Label), WantsPublic: rule.Public}
		}
		sites, err = sitesOf(tx, ws.ID)
		return errors.Join(configErr, ideErr, err)
	})
	listeners, listErr := p.sites.sites.Listeners(ws.ID)
	if err = cmp.Or(err, listErr); err != nil {
		return nil, err
	}
	for number := range sites.Shared {
		if _, named := found[number]; !named {
			found[number] = Port{}
		}
	}
	for _, listener := range listeners {
		port := found[listener.Port]
		port.Listening, port.Program = true, listener.Program
		found[listener.Port] = port
	}
	var ports []Port
	add := func(site protocol.Site, port Port) {
		port.Name, port.Port, port.Access, port.URL = site, site.Port(), p.sites.audience(sites, site), p.web.URL(Origin{ws.ID, site})
		ports = append(ports, port)
	}
	if sites.IDE {
		add(protocol.IDESite, Port{Label: "IDE"})
	}
	if ws.Agent && p.sites.sites.Agents.Command == "" {
		add(protocol.AgentSite, Port{Label: "Agent"})
	}
	for _, number := range slices.Sorted(maps.Keys(found)) {
		add(protocol.PortSite(number), found[number])
	}
	return ports, nil
}

func parseSite(typed string) (protocol.Site, error) {
	if site := protocol.Site(strings.ToLower(typed)); site.Valid() {
		return site, nil
	}
	return "", fault.New(fault.Invalid, "a port is a number from 1 to 65535, or ide or agent; see them with `port list W`")
}

// Link creates a sign-in link that leads to a port of the actor's own workspace, or if both are empty, to their page.
func (p *Ports) Link(actor Actor, workspace, port string) (Link, error) {
	var origin Origin
	_, err := p.authorizer.account(actor)
	if err = cmp.Or(err, mayLink(actor)); err == nil && workspace+port != "" {
		ws, findErr := p.finder.findOwn(actor, workspace, "open that workspace's ports")
		site, siteErr := parseSite(port)
		origin = Origin{ws.ID, site}
		if err = cmp.Or(findErr, siteErr); err == nil {
			_, _, err = p.sites.authorize(&actor, origin)
		}
	}
	if err != nil {
		return Link{}, err
	}
	return p.signIns.link(actor, origin), nil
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
		if sites.Shared[site.Port()] = audience; audience == store.OwnerOnly {
			delete(sites.Shared, site.Port())
		} else if len(sites.Shared) > maxSharedPorts {
			return fault.New(fault.Limit, "a workspace may share %d ports; unshare one first with `port unshare`", maxSharedPorts)
		}
		return nil
	})
	return Port{Name: site, Port: site.Port(), Access: audience, URL: p.web.URL(Origin{ws.ID, site})}, err
}
