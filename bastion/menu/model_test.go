package menu

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"strings"
	"testing"
	"unicode"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// hostile is text as a sandbox or a repo might choose it.
const hostile = "宽\x1b]0;owned\a\x1b[5m\u009b2J\u202e\r\n\xff"

var ownStyles = regexp.MustCompile(`\x1b\[(([127]|[34]8;5;\d+);?)*m`)

// Each screen fills its window exactly, and holds no control character but the menu's own styles.
func TestEveryScreenFitsAndIsClean(t *testing.T) {
	withGateway(t, func(g *gateway) {
		long := hostile + strings.Repeat("long", 30)
		g.write(func(tx store.Tx) error {
			err := tx.Users().Put(store.User{Name: "alice", Admin: true, Keys: []store.Key{{Fingerprint: "SHA256:alice", Comment: long}}})
			for i := range 3 {
				ws := sleeping("alice", fmt.Sprint(long, i))
				ws.Reason = long
				err = errors.Join(err, tx.Workspaces().Put(ws))
			}
			return errors.Join(err, tx.Append(store.Event{Kind: store.EgressEvent, Time: store.Now(), Target: long, Detail: long}))
		})
		g.addDraft(sleeping("alice", long+"0").ID, 1, "example.test", hostile)
		for _, keys := range []string{
			"", "?", "v", "c", "s", "n", "l", "/zzz", "]", "]r", "[", "[n", "2", "3", "3n", "3nggg\t\t\t", "4", "4e", "5", "5e", "5x", "5]", "5]e", "5]c", "5]h", "5]]",
			"6", "6\r", "6\r\r", "6]", "6]n", "6]d", "6[", "6[n", "7", "7n", "8", "8n", "9", "9v",
		} {
			s := g.open("alice").keys(keys).paste(strings.ReplaceAll(hostile, "\r\n", ""))
			for _, size := range [][2]int{{minWidth, minHeight}, {61, 17}, {80, 24}, {151, 13}, {tty.MaxWidth, tty.MaxHeight}} {
				s.update(tea.WindowSizeMsg{Width: size[0], Height: size[1]})
				for _, s.frame.notice = range []text.Line{nil, text.Bad.Linef("%s", strings.Repeat(hostile, 40))} {
					rows := strings.Split(s.View().Content, "\n")
					if len(rows) != size[1] {
						g.t.Fatalf("%q at %v has %d rows", keys, size, len(rows))
					}
					for _, row := range rows {
						row = ownStyles.ReplaceAllString(row, "")
						if text.Width(row) != size[0] || strings.ContainsFunc(row, unicode.IsControl) || strings.ContainsRune(row, '\u202e') {
							g.t.Fatalf("%q at %v has a row of %d cells: %q", keys, size, text.Width(row), row)
						}
					}
				}
			}
		}
	})
}

func TestEveryTabOfAGatewayInUse(t *testing.T) {
	withGateway(t, func(g *gateway) {
		alice := actor("alice")
		g.addDraft(g.addWorkspace("alice", "fix/login"), 1, "www.example.test", "/usr/bin/curl")
		g.write(func(tx store.Tx) error { return tx.Repos().Put(store.Repo{Name: "infra", URL: "/srv/infra.git"}) })
		g.ok(g.Providers.Create(alice, control.ProviderSpec{Type: "openai", Shared: true, Env: []byte("OPENAI_API_KEY=sk-example")}))
		g.ok(g.Providers.Create(alice, control.ProviderSpec{Type: "github", AutoAttach: new(true), Env: []byte("GITHUB_TOKEN=ghp_example")}))
		g.ok(g.Inference.SetRoute(alice, "openai", "example-large"))
		g.ok(g.Sessions.Open(g.t.Context(), actor("bob"), "192.0.2.1:50000", func(error) {}))
		for _, size := range [][2]int{{80, 24}, {118, 27}, {170, 36}} {
			s := g.open("alice").resize(size[0], size[1])
			s.shows("1 draft pending", "Workspaces", "Sessions", "Providers", "Inference", "Policy", "Settings", "Users", "Repos", "Audit")
			for i, parts := range [][]string{
				{"ssh alice+api+fix~login@gateway.example.com", "rsync -a alice+api+fix~login@gateway.example.com:", "○ sleeping"},
				{"192.0.2.1:50000", "SHA256:"},
				{"GITHUB_TOKEN=••••••••", "https://github.com"},
				{"example-large", "No requests yet"},
				{"www.example.test:443", "3 times", "+ network_policies:", "a to approve"},
				{"draft_approval", "global"},
				{"bob", "WORKSPACES"},
				{"infra", "WRITABLE"},
				{"accepted", "KIND"},
			} {
				s.keys(fmt.Sprint(i + 1)).read().shows(append(parts, "? help", "q quit")...)
			}
			s.keys("1?").shows("switch tabs", "delete").keys(keyEsc).lacks("switch tabs")
		}
	})
}

func TestAUsersEmptyTabsExplainTheFirstStep(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.open("bob").shows("No workspaces yet", "Press n", "bob+REPO@", "Settings").lacks("Users", "Repos", "Audit")
		for _, advice := range []string{"No sessions but this one", "Press n to store an API key", "Ask an admin", "No drafts are waiting"} {
			s.keys("\t").shows(advice)
		}
		s.keys("1n").shows("No repos are registered", "New workspace").keys(keyEsc).lacks("New workspace")
	})
}

func TestFilter(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.write(func(tx store.Tx) error { return tx.Users().Put(store.User{Name: "carol"}) })
		s := g.open("alice").keys("7").shows("1 of 3", "n new", "d remove", "/ filter")
		s.keys("/CAR").showsRow("› carol").shows("1 of 1").lacks("bob")
		s.keys("q").shows("Nothing matches “CARq”").keys(keyEsc).lacks("Nothing matches").shows("bob", "of 3")
		s.keys("/").paste("\x1b]0;owned\a").shows("�]0;owned�")
	})
}

func TestKeysDoNothingInAWindowThatIsTooSmall(t *testing.T) {
	withGateway(t, func(g *gateway) {
		g.open("alice").keys("7G").resize(30, 8).shows("needs 40×12").keys("dy").resize(80, 24).showsRow("› bob")
	})
}

func TestTheFirstKeyWaitsForTheRows(t *testing.T) {
	withGateway(t, func(g *gateway) {
		s := g.start("alice")
		if s.update(tea.EnvMsg{}); len(s.nextKey) != 0 {
			g.t.Error("a key would be read before there are rows")
		}
		if s.settle(); len(s.nextKey) != 1 {
			g.t.Error("no key would be read")
		}
	})
}

func TestJobsAreLimited(t *testing.T) {
	withGateway(t, func(g *gateway) {
		finish := make(chan struct{})
		job := widget.Do("Waiting", func(context.Context) (string, error) {
			<-finish
			return "Finished.", nil
		})
		s := g.open("alice")
		for range maxJobs {
			s.send(job).shows("Waiting…")
		}
		s.send(job).shows("✗ 16 actions are still running")
		close(finish)
		s.settle().keys("2").send(job).shows("✓ Finished.")
	})
}

func TestAnInternalErrorIsLoggedAndNotShown(t *testing.T) {
	withGateway(t, func(g *gateway) {
		var log bytes.Buffer
		g.Log = slog.New(slog.NewTextHandler(&log, nil))
		fail := widget.Do("Trying", func(context.Context) (string, error) { return "", errors.New("open /srv/private") })
		g.open("alice").send(fail).shows("internal error").lacks("/srv/private")
		if !hasAll(log.String(), []string{"user=alice", "/srv/private"}) {
			g.t.Errorf("the log is %q", &log)
		}
	})
}

func TestMenusAreLimitedByUser(t *testing.T) {
	for range maxMenus {
		release, err := openMenus.add("alice")
		if err != nil {
			t.Fatal(err)
		}
		defer release()
	}
	if _, _, err := NewProgram(t.Context(), Config{Actor: actor("alice")}); fault.KindOf(err) != fault.Limit {
		t.Errorf("one more gave %v", err)
	}
	release, err := openMenus.add("bob")
	if err != nil {
		t.Fatal(err)
	}
	release()
}

// Each figure includes drawing a window of 120×40.
func BenchmarkThousandRows(b *testing.B) {
	g := newGateway(b)
	g.write(func(tx store.Tx) (err error) {
		for i := range 1000 {
			err = errors.Join(err, tx.Workspaces().Put(sleeping("alice", fmt.Sprint("feature/", i))))
		}
		return err
	})
	s := g.start("alice")
	step := func(msg tea.Msg) {
		for s.update(msg); s.runner.throttle.loading > 0; {
			s.update(<-s.messages)
		}
		s.View()
	}
	step(tea.WindowSizeMsg{Width: 120, Height: 40})
	b.Run("move", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			step(tea.KeyPressMsg{Code: rune("jk"[i/900%2])})
		}
	})
	b.Run("filter", func(b *testing.B) {
		step(tea.KeyPressMsg{Code: '/'})
		for i := 0; b.Loop(); i++ {
			step([]tea.KeyPressMsg{{Code: '7', Text: "7"}, {Code: tea.KeyBackspace}}[i%2])
		}
		step(tea.KeyPressMsg{Code: tea.KeyEscape})
	})
	b.Run("reload", func(b *testing.B) {
		for b.Loop() {
			step(widget.Reload{})
		}
	})
}
