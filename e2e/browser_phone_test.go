package e2e

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// Not parallel: Chromium is heavy. A new user goes through the pages in a window of a phone's size.
func TestBrowserOnAPhone(t *testing.T) {
	g := rig.Start(t, "--repo", appRepo(t))
	g.AddUser("bob")
	name := "api+feature_" + strings.Repeat("long", 30)
	app, home, b := startApp(g, name), homeOf(g), startChromium(t, g)
	user := "alice"
	fits := func(text, picture string) {
		t.Helper()
		b.sees(user, text)
		b.picture(user, "phone-"+picture)
		if width := b.do(user, "return page.evaluate(() => document.documentElement.scrollWidth)"); width != "390" {
			t.Errorf("the page %s is %s px wide", picture, width)
		}
	}
	open := func(address string) {
		t.Helper()
		b.do(user, "await page.setViewportSize({width: 390, height: 660}); await page.goto(%q, {waitUntil: 'commit'})", address)
	}
	press := func(text string) {
		t.Helper()
		b.do(user, "await page.getByText(%q, {exact: true}).last().click({noWaitAfter: true})", text)
	}

	// The sign-in page's own command leads back to the page that was asked for.
	open(app + "/page")
	fits("are not signed in", "sign-in")
	_, command, _ := strings.Cut(b.do(user, "return page.innerText('.command')"), " port ")
	open(g.Run(user, "port "+command).OK())
	b.sees(user, "The app")

	// A tab that reloads itself does not undo a stop, even just after a click on it. Its button does.
	open(strings.Replace(app, "3000", "4000", 1))
	b.sees(user, "Waiting for the server")
	b.picture(user, "phone-waiting")
	b.do(user, "await page.mouse.click(5, 5)")
	g.Run(user, "workspace stop "+name).OK()
	fits("stays asleep", "stopped")
	if phase := g.Workspace(name).Phase; phase != "sleeping" {
		t.Fatalf("the workspace is %s", phase)
	}
	press("Wake it")
	b.sees(user, "Waiting for the server")

	open(g.Run(user, "port url").OK())
	b.sees(user, "SSH keys")
	g.Run(user, "workspace stop "+name).OK()
	open(home)
	fits("sleeping", "asleep")
	press("Wake")
	b.sees(user, "<b>app</b>")
	g.Run(user, "ide open "+name).Fails(1)
	g.Run(user, "port share "+name+" 3000").OK()
	open(home)
	fits("failed", "home")

	key := strings.TrimSpace(g.Key("laptop")) + strings.Repeat("x", 100)
	b.do(user, "await page.fill('textarea', %q)", key[:50])
	press("Add key")
	fits("not a public key", "refused-key")
	b.do(user, `await page.waitForFunction((typed) => {
		const {top, bottom} = document.querySelector('#key-problem').getBoundingClientRect();
		return top >= 0 && bottom <= innerHeight && document.querySelector('textarea').value == typed }, %q)`, key[:50])
	b.do(user, "await page.fill('textarea', %q)", key)
	press("Add key")
	fits("Added.", "added-key")
	press("Remove")
	fits("Remove this key?", "remove-key")
	press("Remove key")
	fits("Removed the key", "removed-key")
	g.Run(user, "whoami", "-i", g.Path("laptop")).Fails(255)

	// The app lets browsers keep its page for an hour.
	press("Sign out")
	fits("are not signed in", "signed-out")
	open(app + "/page")
	b.sees(user, "are not signed in")

	user = "bob"
	open(g.Run(user, "port url").OK())
	fits("Shared with you", "shared")
	open(strings.Replace(app, "3000", "3001", 1))
	fits("Not found", "not-found")
	open(home + "/signin?code=used")
	fits("has been used", "used-link")
}
