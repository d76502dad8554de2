package menu

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

func (g *gateway) requireDrafts(want string) {
	g.t.Helper()
	drafts, err := g.Drafts.Peek(actor("alice"))
	var got []string
	for _, d := range drafts {
		got = append(got, strings.TrimSuffix(d.Host, ".example.test")+":"+string(d.Status))
	}
	if slices.Sort(got); err != nil || strings.Join(got, " ") != want {
		g.t.Fatalf("the drafts are %v (%v), want %s", got, err, want)
	}
}

func TestADecidedDraftKeepsItsRow(t *testing.T) {
	withGateway(t, func(g *gateway) {
		ws := g.addWorkspace("bob", "main")
		g.addDraft(ws, 1, "www.example.test", "")
		s := g.open("bob").keys("5")
		g.addDraft(ws, 2, "api.example.test", "")
		s.reload().read().shows("2 drafts pending", "a to approve").keys("a").shows("Approved:").showsRow("› www", "approved")

		// A second press finds the same row, and not the next draft.
		s.keys("a").shows("approved already")
		g.requireDrafts("api:pending www:approved")
		s.keys("j").showsRow("asked for", "api.example.test").read().shows("a to approve").keys("r").showsRow("› api", "rejected").lacks("pending")
	})
}

func TestADraftThatArrivesWithTheKeyIsNotApproved(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.open("bob").keys("5")
		g.addDraft(g.addWorkspace("bob", "main"), 1, "www.example.test", "/usr/bin/curl")
		s.reload().keys("a").shows("only just appeared", "1 draft pending")
		g.requireDrafts("www:pending")
	})
}

func TestADraftThatChangesAfterTheKeyIsNotApproved(t *testing.T) {
	withGateway(t, func(g *gateway) {
		ws := g.addWorkspace("bob", "main")
		g.addDraft(ws, 1, "www.example.test", "")
		s := g.open("bob").keys("5").read()
		shown, _ := g.Drafts.Peek(actor("bob"))
		g.addDraft(ws, 1, "evil.example.test", "")
		if _, err := g.Drafts.ApproveShown(g.t.Context(), actor("bob"), shown[0]); fault.KindOf(err) != fault.Exists {
			g.t.Errorf("approval gave %v", err)
		}
		s.keys("a").shows("✗")
		g.requireDrafts("evil:pending")
	})
}

func TestADraftThatChangesUnderTheCursorIsNotApproved(t *testing.T) {
	withGateway(t, func(g *gateway) {
		ws := g.addWorkspace("bob", "main")
		id := g.addDraft(ws, 1, "www.example.test", "")
		s := g.open("bob").resize(80, 30).keys("5").read().shows("a to approve")

		g.ok(g.Drafts.Edit(actor("alice"), id, control.DraftEdit{Host: "**.example.test"}))
		s.reload().read().shows("it now allows", "a to approve").keys("a").shows("changed under the cursor")
		g.requireDrafts("www:pending")

		// The row goes, and another takes its place.
		g.ok(g.Drafts.Clear(actor("alice"), ws))
		s.reload()
		g.addDraft(ws, 2, "api.example.test", "")
		s.reload().keys("g").lacks("changed under").showsRow("asked for", "api.example.test")
		s.read().shows("a to approve").keys("a").shows("changed under the cursor")
		g.requireDrafts("api:pending")
	})
}

func TestARuleThatDoesNotFitMustBeReadToItsEnd(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.addDraft(g.addWorkspace("bob", "main"), 1, "api.example.test", "")
		long := "endpoints:\n"
		for i := range 30 {
			long += fmt.Sprintf("  - {host: '*.h%d.example.test', port: 443}\n", i)
		}
		const selectAll = "\x07"
		s := g.open("bob").resize(80, 30).keys("5e").shows("The rule of draft")
		s.keys(selectAll).paste(long).keys(keySave).shows("The draft would now allow", "v shows the rest")
		s.keys("a").shows("Read to the end").keys("yj").shows("2–")
		g.requireDrafts("api:pending")
		s.keys("G").shows("y approve", "h29.example.test").keys("y").shows("Approved:")
		g.requireDrafts("api:approved")
	})
}
