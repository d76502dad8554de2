package control

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// drafting is a gateway on which bob has a sleeping workspace.
type drafting struct {
	*Control
	store *store.Store
	bob   Actor
	scope store.Scope
}

// newDrafting adds pending drafts. Their rules have a wildcard, so that approving them needs no DNS.
func newDrafting(t testing.TB, drafts int) drafting {
	const url = "https://git.example.test/api.git"
	below := workspacetest.New(t)
	c, id := below.Config, store.WorkspaceID("bob", url, "main")
	g := drafting{New(Config{Store: c.Store, Ring: c.Ring, Services: below.Services, Access: c.Access}), c.Store, Actor{User: "bob", Fingerprint: "SHA256:bob"}, personScope(id)}
	err := g.store.Update(func(tx store.Tx) error {
		err := errors.Join(
			tx.Users().Put(store.User{Name: "bob", Keys: []store.Key{{Fingerprint: "SHA256:bob"}}}),
			tx.Workspaces().Put(store.Workspace{ID: id, Owner: "bob", Repo: "api", URL: url, Canonical: url, Branch: "main", Phase: store.Sleeping}),
		)
		for i := range drafts {
			err = errors.Join(err, tx.Drafts().Put(g.draft(i, "")))
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return g
}

func (g drafting) draft(number int, fields string) store.Draft {
	return store.Draft{
		ID: fmt.Sprint(g.scope.Workspace, "-", number), Scope: g.scope, Revision: 1, Status: store.Pending,
		Rule: fmt.Sprintf("{endpoints: [{host: '*.h%d.example.test', port: 443, %s}], binaries: [{path: /usr/bin/curl}]}", number, fields),
	}
}

func TestApproveAllIsOneChange(t *testing.T) {
	const count, mine = maxPolicyVersions + 10, "version: 1 # mine\n"
	g := newDrafting(t, count)
	id := g.scope.Workspace
	private, agent := g.draft(count, "allowed_ips: [10.0.0.0/8]"), g.draft(count+1, "")
	agent.Side = store.AgentSide
	_, err := g.Policies.Set(t.Context(), g.bob, id, []byte(mine), nil)
	if err = errors.Join(err, g.store.Update(func(tx store.Tx) error { return errors.Join(tx.Drafts().Put(private), tx.Drafts().Put(agent)) })); err != nil {
		t.Fatal(err)
	}
	approvals, err := g.Drafts.ApproveAll(t.Context(), g.bob, id, true)
	if err != nil || len(approvals) != count+2 {
		t.Fatalf("got %d approvals, %v", len(approvals), err)
	}
	for _, a := range approvals {
		if (a.Status == store.Approved) != (a.ID != private.ID) || strings.Contains(a.Problem, "only an admin") != (a.ID == private.ID) {
			t.Errorf("got %+v", a)
		}
	}
	versions, _ := g.Policies.History(g.bob, id)
	agents, _ := g.Policies.History(g.bob, id+AgentSuffix)
	if len(versions) != 2 || len(agents) != 1 || versions[0].YAML != mine || strings.Count(versions[1].YAML, "draft-") != count {
		t.Fatalf("the policies have %d and %d versions", len(versions), len(agents))
	}
	events, err := g.Audit.List(g.bob, AuditFilter{Kind: store.ChangeEvent, Limit: 1000})
	if err != nil || len(events) != 2 || events[1].Action != "draft approve" || events[1].Target != fmt.Sprint(count+1, " drafts") {
		t.Errorf("the audit trail has %+v, %v", events, err)
	}
	// Each can still be revoked by itself.
	_, err = g.Drafts.Revoke(g.bob, id+"-7")
	if now, _ := g.Policies.Get(g.bob, id, 0); err != nil || strings.Count(now.YAML, "draft-") != count-1 || strings.Contains(now.YAML, "draft-7:") {
		t.Errorf("after a revoke: %v\n%s", err, now.YAML)
	}
}

func TestAStoredPolicyThatIsRefusedTodayCanBeShownAndReplaced(t *testing.T) {
	g := newDrafting(t, 0)
	id := g.scope.Workspace
	text := "version: 1\nfilesystem_policy: {read_only: [/usr, &a /" + strings.Repeat("a", 4000) + strings.Repeat(",*a", 1000) + "]}"
	if err := g.store.Update(func(tx store.Tx) error {
		return tx.Policies().Put(store.Policy{Scope: g.scope, Version: 1, YAML: text})
	}); err != nil {
		t.Fatal(err)
	}
	if p, err := g.Policies.Get(g.bob, id, 0); err != nil || p.YAML != text || !strings.Contains(fmt.Sprint(p.Warnings), "aliases") {
		t.Errorf("got %q, %v", p.Warnings, err)
	}
	const limitsTheRepo = "version: 1\nprocess: {}\nnetwork_policies: {r: {endpoints: [{host: git.example.test, port: 443, access: read-only}]}}"
	p, err := g.Policies.Set(t.Context(), g.bob, id, []byte(limitsTheRepo), nil)
	v, checkErr := g.Policies.Check(t.Context(), g.bob, id, Check{URL: "https://other.example.test"})
	for _, got := range []string{fmt.Sprint(p.Warnings), fmt.Sprint(v.Warnings)} {
		if err != nil || checkErr != nil || !strings.Contains(got, "process has no effect") || !strings.Contains(got, "does not limit requests to git.example.test:443") {
			t.Errorf("got %s, %v, %v", got, err, checkErr)
		}
	}
}

func BenchmarkApproveAll(b *testing.B) {
	for _, count := range []int{100, 1000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for range b.N {
				b.StopTimer()
				g := newDrafting(b, count)
				b.StartTimer()
				if approvals, err := g.Drafts.ApproveAll(b.Context(), g.bob, g.scope.Workspace, true); err != nil || approvals[count-1].Problem != "" {
					b.Fatal(approvals, err)
				}
			}
		})
	}
}
