// Package workspacetest runs the workspace services in the test's own process, on a fake driver.
// It works in a synctest bubble.
package workspacetest

import (
	"errors"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/drivertest"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/snapshot"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Gateway is all that lies below the control layer.
type Gateway struct {
	*services.Services
	// Config is what Services was made from.
	Config  services.Config
	Driver  *drivertest.Fake
	Journal *journal.Journal
}

// New returns a Gateway that is closed with the test. It enforces egress, and its workspaces never fall asleep unless an option says so.
func New(t testing.TB, options ...func(*services.Config)) *Gateway {
	t.Helper()
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	records, err := store.Open(t.Context(), filepath.Join(dir, "postern.db"))
	Check(t, err)
	ring, err := keys.LoadRing(dir)
	Check(t, err)
	ca, err := ring.CA()
	Check(t, err)
	g := &Gateway{Driver: drivertest.NewFake(t), Journal: journal.New(records, log)}
	catalog := &repo.Catalog{Store: records}
	egress := &gate.Gate{CA: ca, Store: records, Journal: g.Journal, Catalog: catalog, Log: log, Login: func(user string) string { return "ssh " + user + "@gateway" }}
	g.Config = services.Config{
		Store: records, Driver: g.Driver, Ring: ring, Gate: egress, Log: log,
		Access:    &access.Loader{Store: records, Ring: ring, Catalog: catalog, Mode: policy.Enforce, Log: log},
		Lister:    &repo.Lister{Store: records, Dial: egress.DialRepo},
		Agent:     agent.Config{MaxAwake: 24 * time.Hour},
		Snapshots: snapshot.Config{Dir: filepath.Join(dir, "snapshots"), Quota: 1 << 20},
		PortURL:   func(string) string { return "" },
		KeepAwake: 24 * time.Hour, Skew: time.Minute,
	}
	for _, option := range options {
		option(&g.Config)
	}
	g.Services = services.New(g.Config)
	t.Cleanup(func() {
		err := g.Close(false)
		g.Journal.Flush()
		Check(t, errors.Join(err, records.Close()))
	})
	return g
}

// Restart replaces the services with new ones on the same store and driver. between runs while there are none, and may be nil.
func (g *Gateway) Restart(t testing.TB, between func()) {
	t.Helper()
	Check(t, g.Close(false))
	if between != nil {
		between()
	}
	g.Services = services.New(g.Config)
	Check(t, g.Adopt(t.Context()))
}

// Workspace describes a user's checkout of a branch of the repo api, whether or not that exists.
func Workspace(owner, branch string) store.Workspace {
	const canonical = "git.example.com/api"
	return store.Workspace{
		ID: store.WorkspaceID(owner, canonical, branch), Owner: owner, Canonical: canonical,
		Repo: "api", URL: "https://" + canonical + ".git", Branch: branch, Base: "main",
	}
}

// Check ends the test if there is an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
