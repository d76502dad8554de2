package menu

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	tea "charm.land/bubbletea/v2"
	uv "github.com/charmbracelet/ultraviolet"
	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// Keys, as a terminal sends them.
const (
	keyEsc   = "\x1b"
	keyUp    = "\x1b[A"
	keyEnd   = "\x1b[1;5F" // Ctrl-End
	keySave  = "\x13"      // Ctrl-S
	keyErase = "\x15"      // Ctrl-U
)

// gateway is a real control on a real store, with a fake driver and no network. Its users are alice, an admin, and bob.
type gateway struct {
	*control.Control
	t     testing.TB
	store *store.Store
}

// withGateway runs test on a fake clock.
func withGateway(t *testing.T, test func(*gateway)) {
	synctest.Test(t, func(t *testing.T) { test(newGateway(t)) })
}

func newGateway(t testing.TB) *gateway {
	below := workspacetest.New(t)
	c := below.Config
	g := &gateway{control.New(control.Config{Store: c.Store, Ring: c.Ring, Services: below.Services, Access: c.Access, MaxTokenTTL: 90 * 24 * time.Hour}), t, c.Store}
	g.write(func(tx store.Tx) error {
		return errors.Join(
			tx.Users().Put(store.User{Name: "alice", Admin: true, Keys: []store.Key{{Fingerprint: "SHA256:alice"}}}),
			tx.Users().Put(store.User{Name: "bob", Keys: []store.Key{{Fingerprint: "SHA256:bob"}}}),
		)
	})
	return g
}

func actor(user string) control.Actor {
	return control.Actor{User: user, Fingerprint: "SHA256:" + user}
}

func (g *gateway) write(change func(store.Tx) error) {
	g.t.Helper()
	if err := g.store.Update(change); err != nil {
		g.t.Fatal(err)
	}
}

// ok fails the test if a call to control did.
func (g *gateway) ok(_ any, err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}

func sleeping(user, branch string) store.Workspace {
	const url = "https://git.example.test/api.git"
	return store.Workspace{
		ID: store.WorkspaceID(user, url, branch), Owner: user, Repo: "api", URL: url, Canonical: url, Branch: branch, Phase: store.Sleeping,
	}
}

// addWorkspace adds api+branch, asleep, and returns its id.
func (g *gateway) addWorkspace(user, branch string) string {
	ws := sleeping(user, branch)
	g.write(func(tx store.Tx) error { return tx.Workspaces().Put(ws) })
	return ws.ID
}

// addDraft adds a pending draft, and returns its id. Its rule has a wildcard, so that approving it needs no DNS.
func (g *gateway) addDraft(workspaceID string, number int, host, binary string) string {
	id := fmt.Sprint(workspaceID, "-", number)
	g.write(func(tx store.Tx) error {
		return tx.Drafts().Put(store.Draft{
			ID: id, Scope: store.Scope{Workspace: workspaceID, Side: store.PersonSide}, Host: host, Port: 443, Binary: binary, Count: 3,
			Rule: "endpoints: [{host: '*." + host + "', port: 443}]\n", Revision: 1, Status: store.Pending,
		})
	})
	return id
}

// session is a root model, with the test in the place of Bubble Tea.
type session struct {
	*model
	t        testing.TB
	messages chan tea.Msg
	drawn    strings.Builder // every frame
}

// start returns a menu of 80×24 whose first loads are still running.
func (g *gateway) start(user string) *session {
	g.t.Helper()
	ctx := g.t.Context()
	terminal := tty.New(ctx, tty.Client{In: strings.NewReader(""), Size: control.WindowSize{Cols: 80, Rows: 24}})
	m, err := newModel(ctx, Config{Control: g.Control, Actor: actor(user), Address: "gateway.example.com:22", Term: "xterm-256color"}, terminal)
	if err != nil {
		g.t.Fatal(err)
	}
	m.frame.setBackground(text.Dark)
	s := &session{model: m, t: g.t, messages: make(chan tea.Msg)}
	s.run(m.Init())
	return s
}

func (g *gateway) open(user string) *session { return g.start(user).settle() }

func (s *session) run(cmd tea.Cmd) {
	if cmd == nil {
		return
	}
	go func() {
		switch msg := cmd().(type) {
		case tea.BatchMsg:
			for _, cmd := range msg {
				s.run(cmd)
			}
		default:
			select {
			case s.messages <- msg:
			case <-s.ctx.Done():
			}
		}
	}()
}

func (s *session) update(msg tea.Msg) {
	_, cmd := s.Update(msg)
	s.run(cmd)
}

// settle handles messages until all background work has ended or waits, and then draws.
func (s *session) settle() *session {
	for {
		synctest.Wait()
		select {
		case msg := <-s.messages:
			s.update(msg)
		default:
			s.drawn.WriteString(s.View().Content)
			return s
		}
	}
}

func (s *session) send(msg tea.Msg) *session {
	s.update(msg)
	return s.settle()
}

func (s *session) reload() *session { return s.send(widget.Reload{}) }

func (s *session) paste(pasted string) *session { return s.send(tty.Paste(pasted)) }

func (s *session) resize(width, height int) *session {
	return s.send(tea.WindowSizeMsg{Width: width, Height: height})
}

// read moves the fake clock on, as a user does who reads the screen.
func (s *session) read() *session {
	time.Sleep(time.Second)
	return s.settle()
}

func (s *session) keys(keys ...string) *session {
	var decoder uv.EventDecoder
	for _, typed := range keys {
		for rest := []byte(typed); len(rest) > 0; {
			n, event := decoder.Decode(rest)
			s.send(tea.KeyPressMsg(event.(uv.KeyPressEvent)))
			rest = rest[n:]
		}
	}
	return s
}

func (s *session) screen() string { return ansi.Strip(s.View().Content) }

func hasAll(in string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(in, part) })
}

func (s *session) shows(parts ...string) *session {
	s.t.Helper()
	if !hasAll(s.screen(), parts) {
		s.t.Fatalf("the screen lacks some of %q:\n%s", parts, s.screen())
	}
	return s
}

// showsRow wants all the parts on one line. The selected row has a ›.
func (s *session) showsRow(parts ...string) *session {
	s.t.Helper()
	if !slices.ContainsFunc(strings.Split(s.screen(), "\n"), func(row string) bool { return hasAll(row, parts) }) {
		s.t.Fatalf("no line has all of %q:\n%s", parts, s.screen())
	}
	return s
}

func (s *session) lacks(parts ...string) *session {
	s.t.Helper()
	for _, part := range parts {
		if strings.Contains(s.screen(), part) {
			s.t.Fatalf("the screen has %q:\n%s", part, s.screen())
		}
	}
	return s
}
