package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"os"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/snapshot"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// gateway holds the parts of a running gateway, in the order in which they are made.
type gateway struct {
	*serveFlags
	log      *slog.Logger
	metrics  *metrics.Metrics
	restart  func()
	home     operator.Home
	records  *store.Store
	master   store.Master // as it was at the start
	ring     *keys.Ring
	ports    ports
	admin    firstAdmin
	journal  *journal.Journal
	gate     *gate.Gate
	backend  driver
	services *services.Services
	control  *control.Control
}

// address is the best guess at what users type, for messages that are not written to a client's connection.
func (g *gateway) address() string {
	address := cmp.Or(g.PublicAddress, g.ports.ssh.Addr().String())
	if host, port, _ := net.SplitHostPort(address); net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("localhost", port)
	}
	return address
}

func (g *gateway) newGate() (*gate.Gate, error) {
	catalog, err := g.catalog(g.records)
	if err != nil {
		return nil, err
	}
	egress := &gate.Gate{
		Store: g.records, Journal: g.journal, Catalog: catalog, OwnPorts: g.ports.numbers(), Log: g.log,
		Login: func(user string) string {
			return "ssh " + control.Destination(user, g.address(), g.admin.Identity.At(g.address()))
		},
	}
	return egress, g.Gate.configure(egress, g.ring, g.PublicAddress)
}

func (g *gateway) newControl() (*control.Control, error) {
	browsers, err := g.Web.config(port(g.ports.http), g.HTTP.TLSCert != "")
	if err != nil {
		return nil, err
	}
	browsers.SSHAddress = sshAddress(g.PublicAddress, g.ports.ssh.Addr().String(), browsers)
	agent, err := g.Agent.config()
	if err != nil {
		return nil, err
	}
	var authorities keys.Authorities
	if g.UserCA != "" {
		if authorities, err = readKeys(g.UserCA); err != nil {
			return nil, fmt.Errorf("--user-ca %w", err)
		}
	}
	loader := &access.Loader{Store: g.records, Ring: g.ring, Catalog: g.gate.Catalog, Mode: g.Gate.Egress, Log: g.log}
	lister := &repo.Lister{Store: g.records, Dial: g.gate.DialRepo, Roots: g.gate.Roots, KnownHostsFile: g.GitKnownHosts, Private: g.privatePaths()}
	g.services = services.New(services.Config{
		Store: g.records, Driver: g.backend, Ring: g.ring, Gate: g.gate, Access: loader, Lister: lister, Log: g.log,
		Agent: agent, AllowedImages: g.AllowImage,
		IDEBundle:   bundle.Bundle(g.Web.IDEBundle),
		PortURL:     func(id string) string { return browsers.URL(control.Origin{Workspace: id, Site: "{{port}}"}) },
		Snapshots:   snapshot.Config{Dir: g.snapshotDir(), Quota: int64(g.SnapshotQuota)},
		IdleTimeout: g.IdleTimeout, KeepAwake: g.KeepAwake, Quota: int(g.MaxWorkspaces), Skew: g.LinkSkew,
		Woke: g.metrics.Wake,
	})
	g.metrics.Sandboxes(func() int { return len(g.services.Workspaces.AllLocal()) })
	return control.New(control.Config{
		Store: g.records, Ring: g.ring, Services: g.services, Catalog: g.gate.Catalog, Lister: lister, Access: loader, Journal: g.journal, Log: g.log,
		Authorities: authorities, Web: browsers, MaxTokenTTL: g.HTTP.MaxTokenTTL,
		TunnelLimits: control.TunnelLimits{PerToken: g.HTTP.TunnelsPerToken, PerWorkspace: g.HTTP.TunnelsPerWorkspace},
	}), nil
}

// adopt takes over the sandboxes that an earlier gateway has left running.
func (g *gateway) adopt(ctx context.Context) error {
	if err := g.stopStaleSandboxes(ctx); err != nil {
		return err
	}
	if err := g.services.Adopt(ctx); err != nil {
		return err
	}
	if pool := g.backend.Capabilities().WarmPool; pool != nil {
		pool.KeepPool(g.services.Images.Default)
	}
	return nil
}

func (f *serveFlags) catalog(records *store.Store) (*repo.Catalog, error) {
	catalog := &repo.Catalog{Store: records, Private: f.privatePaths()}
	for i, text := range append([]string{f.GitHost}, f.AllowGitHost...) {
		if text == "" {
			continue
		}
		host, err := repo.ParseHost(text)
		if err != nil {
			return nil, fmt.Errorf("--git-host or --allow-git-host: %w", err)
		}
		if catalog.Hosts = append(catalog.Hosts, host); i == 0 {
			catalog.Default = &host
		}
	}
	if _, err := os.Stat(f.GitKnownHosts); err != nil && f.GitKnownHosts != "" {
		return nil, fmt.Errorf("--git-known-hosts: %w", err)
	}
	return catalog, nil
}
