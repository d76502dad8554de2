package control

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// failureTimeout keeps an IDE or an agent that does not answer from delaying a list.
const failureTimeout = 5 * time.Second

// namedPorts returns the ports that a workspace's repo names.
func namedPorts(tx store.Tx, id string) (map[uint16]Port, error) {
	found := map[uint16]Port{}
	_, config, configErr := access.Environment(tx, id)
	for _, named := range config.Ports {
		found[named.Port] = Port{Label: named.Label}
	}
	ide, err := access.IDE(tx, id)
	for _, rule := range ide.Ports {
		found[rule.Port.Port] = Port{Label: cmp.Or(rule.Label, found[rule.Port.Port].Label), WantsPublic: rule.Public}
	}
	return found, errors.Join(configErr, err)
}

// List lists what listens, what the repo names and what is shared. It does not wake the workspace.
func (p *Ports) List(actor Actor, workspace string) ([]Port, error) {
	ws, err := p.finder.find(actor, workspace)
	if err != nil {
		return nil, err
	}
	var sites store.Sites
	found, err := store.Read(p.store, func(tx store.Tx) (_ map[uint16]Port, err error) {
		if sites, err = sitesOf(tx, ws.ID); err != nil {
			return nil, err
		}
		return namedPorts(tx, ws.ID)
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
		if port.Failed, port.Reason = p.failure(ws, site); ws.Owner != actor.User {
			port.Reason = "" // an admin manages workspaces, and does not read what is in them
		}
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

// failure reports whether the site is an IDE or an agent that is known to have failed.
func (p *Ports) failure(ws store.Workspace, site protocol.Site) (failed bool, reason string) {
	ctx, cancel := context.WithTimeout(context.Background(), failureTimeout)
	defer cancel()
	switch site {
	case protocol.IDESite:
		if status, err := p.sites.sites.IDEs.Status(ctx, ws.ID); err == nil && status.State == protocol.IDEFailed {
			return true, status.Reason
		}
	case protocol.AgentSite:
		if status, _, err := p.sites.sites.Agents.Status(ctx, ws.ID); err != nil && ctx.Err() == nil {
			return true, fault.Message(err)
		} else if status.Server.State == protocol.ServerFailed {
			return true, status.Server.Problem
		}
	}
	return false, ""
}

// SharedPort describes a port of another user's workspace.
type SharedPort struct {
	User      string   `json:"user"`
	Workspace string   `json:"workspace"` // its id
	Repo      string   `json:"repo"`
	Branch    string   `json:"branch"`
	Phase     Phase    `json:"phase"`
	Port      uint16   `json:"port"`
	Label     string   `json:"label"`
	Access    Audience `json:"access"`
	URL       string   `json:"url"`
}

// Shared lists the ports that other users share with the actor. It asks no sandbox.
func (p *Ports) Shared(actor Actor) ([]SharedPort, error) {
	return store.Read(p.store, func(tx store.Tx) (shared []SharedPort, err error) {
		if _, err := account(tx, actor); err != nil {
			return nil, err
		}
		all, err := tx.Sites().All()
		for _, sites := range slices.DeleteFunc(all, func(s store.Sites) bool { return len(s.Shared) == 0 }) {
			ws, err := tx.Workspaces().Get(sites.Workspace)
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return nil, err
			} else if err != nil || ws.Owner == actor.User || ws.Phase == store.Deleting {
				continue
			}
			named, _ := namedPorts(tx, ws.ID) // one user's broken settings cost only their labels
			for number := range sites.Shared {
				site := protocol.PortSite(number)
				shared = append(shared, SharedPort{
					User: ws.Owner, Workspace: ws.ID, Repo: ws.Repo, Branch: ws.Branch, Phase: ws.Phase,
					Port: number, Label: named[number].Label, Access: p.sites.audience(sites, site), URL: p.web.URL(Origin{ws.ID, site}),
				})
			}
		}
		slices.SortFunc(shared, func(a, b SharedPort) int {
			return cmp.Or(strings.Compare(a.User, b.User), strings.Compare(a.Repo, b.Repo), strings.Compare(a.Branch, b.Branch), cmp.Compare(a.Port, b.Port))
		})
		return shared, err
	})
}
