// Package services puts together the lifecycle and all that uses it, for the control layer.
package services

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/environment/bundle"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/sandbox/workspace/ide"
	"github.com/postern-ssh/postern/sandbox/workspace/image"
	"github.com/postern-ssh/postern/sandbox/workspace/oplock"
	"github.com/postern-ssh/postern/sandbox/workspace/replica"
	"github.com/postern-ssh/postern/sandbox/workspace/setup"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/sandbox/workspace/site"
	"github.com/postern-ssh/postern/sandbox/workspace/snapshot"
	"github.com/postern-ssh/postern/store"
)

// Config is what the services work with.
type Config struct {
	Store     *store.Store
	Driver    sandbox.Driver
	Ring      *keys.Ring
	Gate      *gate.Gate
	Access    *access.Loader
	Lister    *repo.Lister
	Log       *slog.Logger
	Agent     agent.Config
	Snapshots snapshot.Config
	// See ide.IDEs.
	IDEBundle bundle.Bundle
	PortURL   func(id string) string
	// See image.Policy.
	AllowedImages []string
	// See workspace.Config. Woke may be nil.
	IdleTimeout, KeepAwake time.Duration
	Quota                  int
	Woke                   func(created bool, took time.Duration, err error)
	// Skew is how far a supervisor's clock may be from the gateway's.
	Skew time.Duration
}

// Services check no permissions.
type Services struct {
	Workspaces *workspace.Manager
	Launcher   *side.Launcher
	Guards     *side.Guards
	Events     *events.Hub
	Agents     *agent.Agents
	IDEs       *ide.IDEs
	Sites      *site.Sites
	Snapshots  *snapshot.Snapshots
	Images     *image.Policy
	Puller     *image.Puller
	Replica    replica.Self
	// These two are as in Config.
	Gate      *gate.Gate
	KeepAwake time.Duration

	shutdown context.CancelCauseFunc
}

// New is called before the store's Peers are joined. It knows no running sandbox until Adopt.
func New(c Config) *Services {
	life, shutdown := context.WithCancelCause(context.Background())
	if c.Woke == nil {
		c.Woke = func(bool, time.Duration, error) {}
	}
	others, locks := replica.Others{Peers: c.Store.Peers}, oplock.New(life, c.Store.Peers)
	s := &Services{
		Events: events.New(c.Store),
		Images: &image.Policy{Store: c.Store, Driver: c.Driver, Gate: c.Gate, Allowed: c.AllowedImages},
		Agents: &agent.Agents{Config: c.Agent, AskOwner: others.AgentState},
		Gate:   c.Gate, KeepAwake: c.KeepAwake, shutdown: shutdown,
	}
	s.Guards = side.NewGuards(life, c.Gate, c.Access, s.Events)
	s.Guards.Agent = s.Agents.Access
	s.Launcher = &side.Launcher{
		Driver: c.Driver, Ring: c.Ring, Guards: s.Guards, Lister: c.Lister, Events: s.Events, Log: c.Log,
		DefaultImage: s.Images.UseDefault, IdleTimeout: c.IdleTimeout, KeepAwake: c.KeepAwake, Skew: c.Skew,
	}
	s.Workspaces = workspace.NewManager(workspace.Config{
		Life: life, Store: c.Store, Locks: locks, Launcher: s.Launcher, Events: s.Events, Replicas: others, Hooks: s.Agents, Log: c.Log,
		Setup:       &setup.Setup{Life: life, Store: c.Store, Catalog: c.Access.Catalog, Images: s.Images, Launcher: s.Launcher, Log: c.Log},
		IdleTimeout: c.IdleTimeout, KeepAwake: c.KeepAwake, Quota: c.Quota, Woke: c.Woke, Login: c.Gate.Login,
	})
	s.Agents.Workspaces = s.Workspaces
	s.IDEs = &ide.IDEs{Workspaces: s.Workspaces, Bundle: c.IDEBundle, PortURL: c.PortURL}
	s.Sites = &site.Sites{Workspaces: s.Workspaces, Agents: s.Agents, IDEs: s.IDEs}
	s.Snapshots = &snapshot.Snapshots{Config: c.Snapshots, Store: c.Store, Driver: c.Driver, Workspaces: s.Workspaces}
	s.Puller = &image.Puller{Life: life, Locks: locks, Launcher: s.Launcher, Gate: c.Gate, Mode: c.Access.Mode}
	s.Replica = replica.Self{Workspaces: s.Workspaces, Agents: s.Agents}
	s.Replica.Serve(c.Store.Peers)
	return s
}

// Adopt takes over what an earlier gateway has left. It is called before any login.
func (s *Services) Adopt(ctx context.Context) error {
	if err := s.Snapshots.Sweep(); err != nil {
		return err
	}
	return s.Workspaces.Adopt(ctx)
}

// CatchUp follows the coming or going of a replica, or this one's return, with which anything may have been missed.
func (s *Services) CatchUp(ctx context.Context) error {
	s.Replica.TouchShared()
	err := s.Adopt(ctx)
	s.Guards.RefreshLocal("")
	return errors.Join(err, s.Events.RepeatStatuses())
}

// Close ends all links and waits for work under way. Sandboxes keep running for the next gateway to adopt, unless sleep is set.
func (s *Services) Close(sleep bool) error {
	s.shutdown(workspace.ErrShutdown)
	return s.Workspaces.Close(sleep)
}
