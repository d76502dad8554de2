package control

import (
	"crypto/ed25519"
	"errors"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// team is a gateway with a fake driver, a CA, the repo api and the admin alice.
type team struct {
	*Control
	t     *testing.T
	below *workspacetest.Gateway
	ca    ssh.Signer
	alice Actor
}

const (
	teamURL    = "https://git.example.com/api.git"
	teamClient = "192.0.2.1:50000"
)

func newTeam(t *testing.T) *team {
	g := &team{t: t, below: workspacetest.New(t)}
	g.ca = g.signer("ca")
	c := g.below.Config
	g.Control = New(Config{
		Store: c.Store, Ring: c.Ring, Services: g.below.Services, Access: c.Access, Journal: g.below.Journal,
		Authorities: keys.Authorities{{PublicKey: g.ca.PublicKey()}},
	})
	g.ok(nil, g.Users.SeedAdmin("alice", []keys.PublicKey{{PublicKey: g.key("alice")}}))
	g.ok(g.Repos.Seed(t.Context(), Repo{Name: "api", URL: teamURL}))
	g.alice = g.login("alice", g.key("alice"))
	return g
}

func (g *team) ok(_ any, err error) {
	g.t.Helper()
	workspacetest.Check(g.t, err)
}

// signer gives the same key for the same name.
func (g *team) signer(name string) ssh.Signer {
	seed := make([]byte, ed25519.SeedSize)
	copy(seed, name)
	signer, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(seed))
	g.ok(nil, err)
	return signer
}

func (g *team) key(name string) ssh.PublicKey { return g.signer(name).PublicKey() }
func (g *team) keyFile(name string) []byte    { return ssh.MarshalAuthorizedKey(g.key(name)) }

func (g *team) certificate(principal string, validBefore uint64) *ssh.Certificate {
	cert := &ssh.Certificate{Key: g.key("certified"), CertType: ssh.UserCert, ValidPrincipals: []string{principal}, ValidBefore: validBefore}
	g.ok(nil, cert.SignCert(strings.NewReader(strings.Repeat("n", 64)), g.ca))
	return cert
}

func (g *team) login(user string, key ssh.PublicKey) Actor {
	g.t.Helper()
	actor, err := g.Auth.ByKey(user, key)
	g.ok(nil, err)
	return actor
}

func (g *team) addUser(name string) Actor {
	g.t.Helper()
	g.ok(g.Users.Add(g.alice, name, false, g.keyFile(name)))
	return g.login(name, g.key(name))
}

func (g *team) write(change func(store.Tx) error) {
	g.t.Helper()
	g.ok(nil, g.below.Config.Store.Update(change))
}

// addWorkspace stores a sleeping workspace of api, and a snapshot of it under the branch's name.
func (g *team) addWorkspace(owner, branch string) (ws store.Workspace) {
	g.t.Helper()
	remote, err := repo.Parse(teamURL)
	g.write(func(tx store.Tx) error {
		user, userErr := tx.Users().GetOr(store.User{Name: owner})
		ws = store.Workspace{
			ID: user.WorkspaceID(remote.Canonical(), branch), Owner: owner, Canonical: remote.Canonical(), Branch: branch,
			Repo: "api", URL: teamURL, Base: "main", Default: branch == "main", Phase: store.Sleeping,
		}
		return errors.Join(err, userErr, tx.Workspaces().Put(ws), tx.Snapshots().Put(store.Snapshot{ID: ws.ID, Owner: owner, Name: branch, Source: ws, Whole: true}))
	})
	return ws
}

// sees lists the owners and names of the workspaces and snapshots that actor sees.
func (g *team) sees(actor Actor) string {
	g.t.Helper()
	workspaces, err := g.Workspaces.List(actor, true, Whole)
	snapshots, snapshotsErr := g.Snapshots.List(actor)
	g.ok(nil, errors.Join(err, snapshotsErr))
	var names []string
	for _, ws := range workspaces {
		names = append(names, ws.User+"+"+ws.Name())
	}
	for _, s := range snapshots {
		names = append(names, s.Name)
	}
	return strings.Join(names, " ")
}

func (g *team) audit(actor Actor, filter AuditFilter) (entries string) {
	g.t.Helper()
	filter.Limit = maxAuditRows
	events, err := g.Audit.List(actor, filter)
	g.ok(nil, err)
	for _, e := range events {
		entries += e.Action + " " + e.Target + ": " + e.Detail + "\n"
	}
	return entries
}

func wantParts(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%q lacks %q", got, part)
		}
	}
}
