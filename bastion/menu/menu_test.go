package menu

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"unicode"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// hostile is text as a sandbox or a repo might choose it.
const hostile = "宽\x1b]0;owned\a\x1b[5m\u009b2J\u202e\r\n\xff"

// bench is a model on a real store and control, without sandboxes. It runs background work at once.
type bench struct {
	*model
	t testing.TB
}

func newBench(t testing.TB, workspaces int, branch string) bench {
	s, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "store"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	log := slog.New(slog.DiscardHandler)
	c := control.New(control.Config{Store: s, Log: log, Journal: journal.New(s, log), Access: &access.Loader{Store: s, Mode: policy.Enforce}})
	b := bench{&model{Config: Config{Control: c}}, t}
	b.write(func(tx store.Tx) error {
		err := tx.Users().Put(store.User{Name: "alice", Admin: true, Keys: []store.Key{{Fingerprint: "key", Comment: branch}}})
		for i := range workspaces {
			err = errors.Join(err, tx.Workspaces().Put(store.Workspace{
				ID: fmt.Sprintf("%012x", i), Owner: "alice", Repo: "api", Branch: fmt.Sprint(branch, i), Phase: store.Sleeping, Reason: branch,
			}))
		}
		return errors.Join(err, tx.Append(store.Event{Kind: store.EgressEvent, Time: store.Now(), Target: branch, Detail: branch}))
	})
	b.model, err = newModel(t.Context(), Config{Control: c, Actor: control.Actor{User: "alice", Fingerprint: "key"}, Address: "gateway:22", Term: "xterm-256color", Size: control.WindowSize{Cols: 120, Rows: 40}})
	if err != nil {
		t.Fatal(err)
	}
	b.page().(*list[control.Workspace]).follow = nil // that takes a sandbox manager
	b.theme = newTheme(b.profile, dark)
	b.run(b.Init())
	return b
}

func (b bench) write(change func(store.Tx) error) {
	if err := b.Control.Store.Update(change); err != nil {
		b.t.Fatal(err)
	}
}

func (b bench) putDraft(host, binary string) {
	b.write(func(tx store.Tx) error {
		return tx.Drafts().Put(store.Draft{
			ID: "000000000000-1", Scope: store.Scope{Workspace: "000000000000", Side: store.PersonSide}, Host: host, Port: 443, Binary: binary,
			Rule: "endpoints: [{host: " + host + ", port: 443}]\n", Revision: 1, Status: store.Pending,
		})
	})
}

func (b bench) run(cmd tea.Cmd) {
	if cmd == nil {
		return
	}
	msg := cmd()
	if batch, ok := msg.(tea.BatchMsg); ok {
		for _, cmd := range batch {
			b.run(cmd)
		}
		return
	}
	b.send(msg)
}

func (b bench) send(msg tea.Msg) {
	_, cmd := b.Update(msg)
	b.View()
	b.run(cmd)
}

func (b bench) keys(keys string) {
	for _, key := range keys {
		if unicode.IsControl(key) {
			b.send(tea.KeyPressMsg{Code: key})
		} else {
			b.send(tea.KeyPressMsg{Code: key, Text: string(key)})
		}
	}
}

var ownStyles = regexp.MustCompile(`\x1b\[(([127]|[34]8;5;\d+);?)*m`)

// Each screen fills its window exactly, and holds no control character but the menu's own styles.
func TestEveryScreenFitsAndIsClean(t *testing.T) {
	for _, keys := range []string{
		"", "?", "v", "c", "s", "n", "/zzz", "2", "3", "3n", "3nggg\t\t\t", "4", "4e", "5", "5e", "5x", "5]", "5]e", "5]c", "5]h", "5]]",
		"6", "6\r", "6\r\r", "6]", "6]n", "6]d", "6[", "6[n", "7", "7n", "8", "8n", "9", "9v",
	} {
		b := newBench(t, 3, hostile+strings.Repeat("long", 30))
		b.putDraft("example.com", hostile)
		b.keys(keys)
		b.send(pasted(strings.ReplaceAll(hostile, "\r\n", "")))
		for _, size := range []control.WindowSize{{Cols: minCells, Rows: minRows}, {Cols: 61, Rows: 17}, {Cols: 80, Rows: 24}, {Cols: 151, Rows: 13}, {Cols: 1 << 20, Rows: 1 << 20}} {
			b.window.set(size)
			b.send(outcome(b.fitWindow))
			for _, b.notice = range []line{nil, say(bad, "%s", strings.Repeat(hostile, 40))} {
				rows := b.screen()
				if len(rows) != min(size.Rows, maxRows) {
					t.Fatalf("%q at %v has %d rows", keys, size, len(rows))
				}
				for _, row := range rows {
					row = ownStyles.ReplaceAllString(row, "")
					if width(row) != min(size.Cols, maxCells) || strings.ContainsFunc(row, unicode.IsControl) || strings.ContainsRune(row, '\u202e') {
						t.Fatalf("%q at %v has a row of %d cells: %q", keys, size, width(row), row)
					}
				}
			}
		}
	}
}

func TestWrappingDropsNothing(t *testing.T) {
	const value = "a 宽宽宽宽宽宽宽宽宽宽宽 word-that-is-longer-than-a-line b"
	for cells := 4; cells < 70; cells++ {
		var all string
		for _, row := range (doc{fact("key", text(value))}).wrap(cells) {
			for _, s := range row.fit(cells) {
				all += s.text
			}
		}
		if got, want := strings.ReplaceAll(all, " ", ""), "key"+strings.ReplaceAll(value, " ", ""); got != want {
			t.Errorf("at %d cells: %q", cells, got)
		}
	}
}

func TestADraftThatArrivesWithTheKeyIsNotApproved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t, 1, "main")
		b.keys("5")
		b.putDraft("example.com", "/usr/bin/curl")
		b.send(outcome(b.reload))
		b.keys("a")
		if screen := strings.Join(b.screen(), "\n"); !strings.Contains(screen, "only just appeared") || b.pending != 1 {
			t.Errorf("the screen is:\n%s", screen)
		}
	})
}

func TestADraftThatChangesAfterTheKeyIsNotApproved(t *testing.T) {
	b := newBench(t, 1, "main")
	b.putDraft("example.com", "")
	shown, _ := b.Control.PeekDrafts(b.Actor)
	b.putDraft("evil.example", "")
	if _, err := b.Control.ApproveShown(t.Context(), b.Actor, shown[0]); fault.KindOf(err) != fault.Exists {
		t.Errorf("approval gave %v", err)
	}
}

func TestTheFirstKeyWaitsForTheRows(t *testing.T) {
	b := newBench(t, 1, "main")
	m, _ := newModel(t.Context(), b.Config)
	m.page().(*list[control.Workspace]).follow = nil
	load := m.Init()
	if m.Update(tea.EnvMsg{}); len(m.handled) != 0 {
		t.Error("a key would be read before there are rows")
	}
	if (bench{m, t}).run(load); len(m.handled) != 1 {
		t.Error("no key would be read")
	}
}

func TestMenusAreLimitedByUser(t *testing.T) {
	for range maxMenus {
		leave, err := takeSeat("alice")
		if err != nil {
			t.Fatal(err)
		}
		defer leave()
	}
	if _, _, err := NewProgram(t.Context(), Config{Actor: control.Actor{User: "alice"}}); fault.KindOf(err) != fault.Limit {
		t.Errorf("one more gave %v", err)
	}
	leave, err := takeSeat("bob")
	if err != nil {
		t.Fatal(err)
	}
	leave()
}

// Each figure includes drawing a window of 120×40.
func BenchmarkThousandRows(b *testing.B) {
	menu := newBench(b, 1000, "feature/")
	b.Run("move", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			menu.keys(string("jk"[i/900%2]))
		}
	})
	b.Run("filter", func(b *testing.B) {
		menu.keys("/")
		for i := 0; b.Loop(); i++ {
			menu.keys(string("7\x7f"[i%2]))
		}
		menu.keys("\x1b")
	})
	b.Run("reload", func(b *testing.B) {
		for b.Loop() {
			menu.send(outcome(menu.reload))
		}
	})
}
