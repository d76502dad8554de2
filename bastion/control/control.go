// Package control holds every operation that a user can ask for, each with its
// permission check. The faces above it only parse and print.
package control

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// ErrStale is wrapped by a fault of kind Exists when a change was based on an outdated version.
var ErrStale = errors.New("changed meanwhile")

// Control has one field for each noun. All of them are safe for concurrent use.
//
// Every operation takes an Actor and checks it first: with finder for a workspace, and else with account or
// requireAdmin. Every change goes through recorder, which writes its audit entry in the same transaction.
type Control struct {
	Auth     *Auth
	SignIns  *SignIns
	Sessions *Sessions
	Tunnels  *Tunnels
	Users    *Users
	Keys     *Keys
	Tokens   *Tokens

	Repos      *Repos
	Images     *Images
	Workspaces *Workspaces
	Events     *Events
	Terminals  *Terminals
	Programs   *Programs
	Files      *Files
	Agents     *Agents
	Snapshots  *Snapshots
	Sites      *Sites
	Ports      *Ports
	IDEs       *IDEs

	Providers *Providers
	Inference *Inference
	Policies  *Policies
	Drafts    *Drafts
	Settings  *Settings
	Audit     *Audit
	Replicas  *Replicas

	// Web tells the faces the gateway's addresses for browsers.
	Web WebConfig
	// Log is where a face logs an error that it must not show to the user.
	Log *slog.Logger
}

// Config is what New needs. Store, Ring and Services are required.
type Config struct {
	Store    *store.Store
	Ring     *keys.Ring
	Services *services.Services

	// Without Catalog and Lister, only registered paths can be opened. Without Access, egress is enforced.
	Catalog *repo.Catalog
	Lister  *repo.Lister
	Access  *access.Loader
	Journal *journal.Journal
	Log     *slog.Logger

	// Authorities are the CAs whose SSH certificates are accepted.
	Authorities keys.Authorities
	// MaxTokenTTL limits how long a new token lasts. The default is a day.
	MaxTokenTTL  time.Duration
	TunnelLimits TunnelLimits
	Web          WebConfig
}

func (c Config) withDefaults() Config {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	c.Services = cmp.Or(c.Services, new(services.Services))
	c.Catalog = cmp.Or(c.Catalog, &repo.Catalog{Store: c.Store})
	c.Lister = cmp.Or(c.Lister, &repo.Lister{Store: c.Store})
	c.Access = cmp.Or(c.Access, &access.Loader{Store: c.Store, Ring: c.Ring, Catalog: c.Catalog, Mode: policy.Enforce, Log: c.Log})
	c.MaxTokenTTL = cmp.Or(c.MaxTokenTTL, defaultTokenTTL)
	if c.Journal == nil {
		c.Journal = journal.New(c.Store, c.Log)
	}
	return c
}

// New builds each noun after those that it uses.
func New(config Config) *Control {
	config = config.withDefaults()
	below := config.Services
	c := &Control{Web: config.Web, Log: config.Log}
	group := config.Store.Peers
	live, revoked, oneTime := newRegistry(group), &revocations{peers: group}, &codes{peers: group}

	authz := &authorizer{store: config.Store, revoked: revoked}
	find := &finder{store: config.Store, catalog: config.Catalog, lister: config.Lister, access: config.Access, authorizer: authz}
	record := &recorder{store: config.Store, guards: below.Guards, log: config.Log}

	c.Sessions = &Sessions{store: config.Store, journal: config.Journal, registry: live, authorizer: authz, recorder: record}
	connect := &connector{manager: below.Workspaces, finder: find, authorizer: authz, sessions: c.Sessions}
	c.Auth = &Auth{store: config.Store, journal: config.Journal, authorities: config.Authorities, web: config.Web, authorizer: authz}
	c.Sites = &Sites{store: config.Store, sites: below.Sites, web: config.Web, revoked: revoked, recorder: record}
	c.SignIns = &SignIns{
		store: config.Store, ring: config.Ring, maxTokenTTL: config.MaxTokenTTL, web: config.Web,
		revoked: revoked, codes: oneTime, auth: c.Auth, authorizer: authz, recorder: record, sites: c.Sites,
	}
	c.Tunnels = &Tunnels{journal: config.Journal, limits: config.TunnelLimits, finder: find, auth: c.Auth, authorizer: authz}
	c.Users = &Users{
		store: config.Store, manager: below.Workspaces, guards: below.Guards, authorities: config.Authorities, web: config.Web,
		registry: live, revoked: revoked, recorder: record,
	}
	c.Keys = &Keys{store: config.Store, journal: config.Journal, registry: live, revoked: revoked, recorder: record, users: c.Users}
	c.Tokens = &Tokens{store: config.Store, journal: config.Journal, maxTokenTTL: config.MaxTokenTTL, revoked: revoked, finder: find, recorder: record}
	c.Repos = &Repos{store: config.Store, catalog: config.Catalog, finder: find, recorder: record}
	c.Images = &Images{store: config.Store, policy: below.Images, puller: below.Puller, authorizer: authz, recorder: record}
	c.Workspaces = &Workspaces{
		store: config.Store, journal: config.Journal, manager: below.Workspaces, log: config.Log,
		registry: live, revoked: revoked, finder: find, authorizer: authz, recorder: record, sessions: c.Sessions,
	}
	c.Events = &Events{store: config.Store, hub: below.Events, registry: live, finder: find, authorizer: authz}
	c.Terminals = &Terminals{manager: below.Workspaces, finder: find, connector: connect}
	c.Programs = &Programs{keepAwake: below.KeepAwake, connector: connect}
	c.Files = &Files{keepAwake: below.KeepAwake, connector: connect}
	c.Inference = &Inference{store: config.Store, journal: config.Journal, recorder: record}
	c.Agents = &Agents{
		store: config.Store, manager: below.Workspaces, agents: below.Agents, lister: config.Lister, access: config.Access,
		finder: find, connector: connect, inference: c.Inference, recorder: record,
	}
	c.Snapshots = &Snapshots{store: config.Store, snapshots: below.Snapshots, finder: find, recorder: record, workspaces: c.Workspaces}
	c.Ports = &Ports{
		store: config.Store, web: config.Web,
		finder: find, authorizer: authz, signIns: c.SignIns, sites: c.Sites,
	}
	c.IDEs = &IDEs{store: config.Store, manager: below.Workspaces, ides: below.IDEs, web: config.Web, finder: find, signIns: c.SignIns, sites: c.Sites}
	c.Providers = &Providers{
		store: config.Store, ring: config.Ring, manager: below.Workspaces, catalog: config.Catalog, access: config.Access,
		finder: find, recorder: record,
	}
	c.Policies = &Policies{store: config.Store, gate: below.Gate, launcher: below.Launcher, access: config.Access, finder: find, recorder: record}
	c.Drafts = &Drafts{store: config.Store, gate: below.Gate, access: config.Access, journal: config.Journal, finder: find, recorder: record}
	c.Settings = &Settings{store: config.Store, services: below, finder: find, recorder: record}
	c.Audit = &Audit{store: config.Store, journal: config.Journal, finder: find}
	c.Replicas = &Replicas{store: config.Store, services: below, log: config.Log, registry: live, revoked: revoked, codes: oneTime}
	return c
}
