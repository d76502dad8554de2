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

// Port describes something that a browser can open in a workspace.
type Port struct {
	// Name is what `port url` takes: the port's number, ide or agent.
	Name  protocol.Site `json:"name"`
	Port  uint16        `json:"port"` // zero for those two
	Label string        `json:"label"`
	// Program and Listening are the sandbox's own claim, and are not made for those two.
	Program   string         `json:"program"`
	Listening bool           `json:"listening"`
	Access    store.Audience `json:"access"`
	// WantsPublic means that the repo suggests it. Only SharePort makes it so.
	WantsPublic bool `json:"wants_public"`
	// URL holds no secret.
	URL string `json:"url"`
}

func sitesOf(tx store.Tx, id string) (store.Sites, error) {
	return tx.Sites().GetOr(store.Sites{Workspace: id, Shared: map[uint16]store.Audience{}})
}

// audience narrows what was shared to what the operator permits now.
func (c *Control) audience(sites store.Sites, site protocol.Site) store.Audience {
	audience := cmp.Or(sites.Shared[site.Port()], store.OwnerOnly)
	if audience == store.Public && !c.Web.AllowPublic {
		return store.AllUsers
	}
	return audience
}

// Ports lists what listens, what the repo names and what is shared. It does not wake the workspace.
func (c *Control) Ports(actor Actor, workspace string) ([]Port, error) {
	ws, err := c.find(actor, workspace)
	if err != nil {
		return nil, err
	}
	var sites store.Sites
	found := map[uint16]Port{}
	err = c.Store.View(func(tx store.Tx) (err error) {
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
	listeners, listErr := c.Manager.Listeners(ws.ID)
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
		port.Name, port.Port, port.Access, port.URL = site, site.Port(), c.audience(sites, site), c.Web.URL(Origin{ws.ID, site})
		ports = append(ports, port)
	}
	if sites.IDE {
		add(protocol.IDESite, Port{Label: "IDE"})
	}
	if ws.Agent && c.Manager.Agent.Command == "" {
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

// PortLink mints a sign-in link that leads to a port of the actor's own workspace, or if both are empty, to their page.
func (c *Control) PortLink(actor Actor, workspace, port string) (Link, error) {
	var origin Origin
	_, err := c.account(actor)
	if err = cmp.Or(err, mayLink(actor)); err == nil && workspace+port != "" {
		ws, findErr := c.findOwn(actor, workspace, "open that workspace's ports")
		site, siteErr := parseSite(port)
		origin = Origin{ws.ID, site}
		if err = cmp.Or(findErr, siteErr); err == nil {
			_, _, err = c.admit(&actor, origin)
		}
	}
	if err != nil {
		return Link{}, err
	}
	return c.link(actor, origin), nil
}

// SharePort opens a port of the actor's own workspace to all users, or to anyone.
func (c *Control) SharePort(actor Actor, workspace, port string, public bool) (Port, error) {
	ws, err := c.findOwn(actor, workspace, "share that workspace's ports")
	site, siteErr := parseSite(port)
	switch err = cmp.Or(err, siteErr, mayLink(actor), permits(actor, site)); {
	case err != nil:
		return Port{}, err
	case site.Port() == 0:
		return Port{}, fault.New(fault.Invalid, "the IDE and the agent run commands as you, so they cannot be shared; to hand over your work, use `snapshot share`")
	case !public:
		return c.setAudience(actor, ws, site, store.AllUsers)
	case !c.Web.AllowPublic:
		return Port{}, fault.New(fault.Denied, "this gateway has no public ports; share it with its users by leaving out --public, or ask the operator for --web-allow-public")
	}
	return c.setAudience(actor, ws, site, store.Public)
}

// UnsharePort makes a port private again, and ends others' connections to it. An admin may too.
func (c *Control) UnsharePort(actor Actor, workspace, port string) (Port, error) {
	ws, err := c.find(actor, workspace)
	site, siteErr := parseSite(port)
	if err = cmp.Or(err, siteErr); err != nil {
		return Port{}, err
	}
	return c.setAudience(actor, ws, site, store.OwnerOnly)
}

func (c *Control) setAudience(actor Actor, ws store.Workspace, site protocol.Site, audience store.Audience) (Port, error) {
	ch := change{action: "port share", workspace: ws.ID, target: string(site), detail: string(audience)}
	if audience == store.OwnerOnly {
		ch.action = "port unshare"
	}
	err := c.changeSites(actor, ch, func(sites *store.Sites) error {
		if sites.Shared[site.Port()] = audience; audience == store.OwnerOnly {
			delete(sites.Shared, site.Port())
		} else if len(sites.Shared) > maxSharedPorts {
			return fault.New(fault.Limit, "a workspace may share %d ports; make room with `port unshare`", maxSharedPorts)
		}
		return nil
	})
	return Port{Name: site, Port: site.Port(), Access: audience, URL: c.Web.URL(Origin{ws.ID, site})}, err
}

func (c *Control) changeSites(actor Actor, ch change, edit func(*store.Sites) error) error {
	defer c.revoked.Notify()
	return c.change(actor, func(tx store.Tx) (change, error) {
		sites, err := sitesOf(tx, ch.workspace)
		if err = cmp.Or(err, stillExists(tx, personScope(ch.workspace))); err != nil {
			return change{}, err
		}
		return ch, cmp.Or(edit(&sites), tx.Sites().Put(sites))
	})
}
