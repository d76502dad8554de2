// Package menu is the face for `ssh user@gateway` with a terminal. Each page is a
// list that declares its columns, its detail and its keys; each key is one call to control.
package menu

import (
	"context"
	"io"
	"sync"
	"time"

	tea "charm.land/bubbletea/v2"
	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/bastion/command"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// What one client can make the gateway do.
const (
	maxCells, maxRows = 400, 150
	keysPerSecond     = 200
	keyBurst          = 4096
	redrawGap         = 30 * time.Millisecond

	ageEvery = 30 * time.Second
)

// Session is a menu's surroundings.
type Session struct {
	Control *control.Control
	Actor   control.Actor
	Agent   repo.Agent
	// Address is the gateway's host:port as users should type it.
	Address  string
	Identity command.Identity
	Screen   *command.Screen
	// Env is the client's NO_COLOR and COLORTERM.
	Env map[string]string
	// Progress leads to the screen, but never blocks.
	Progress io.Writer
}

// Run shows the menu until the user quits, or else returns why it had to end. Either way it restores the terminal.
func Run(life context.Context, s Session) error {
	leave, err := takeSeat(s.Actor.User)
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithCancel(life)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer cancel()
	changes, err := s.Control.Changes(ctx, s.Actor)
	if err != nil {
		return err
	}
	m, err := newModel(ctx, s)
	if err != nil {
		return err
	}
	m.keyboard = newKeyboard(ctx, s.Screen.In)
	m.theme = newTheme(m.profile, m.keyboard.probe(ctx, s.Screen.Out))

	// The options are those of Wish's middleware, but for the input: Bubble Tea reads ahead
	// and cannot stop reading a channel, so it would eat keys that are meant for a shell.
	program := tea.NewProgram(m,
		tea.WithContext(ctx), tea.WithInput(nil), tea.WithOutput(plain.CRLF(s.Screen.Out)), tea.WithoutSignalHandler(),
		tea.WithEnvironment([]string{"TERM=" + s.Screen.Term}), tea.WithColorProfile(m.profile), tea.WithWindowSize(m.cells, m.rows),
	)
	helpers.Go(func() { m.readKeys(program) })
	helpers.Go(func() { m.window.follow(ctx, s.Screen.Resize, m.redraw) })
	helpers.Go(func() { m.keepDrawn(program) })
	helpers.Go(func() { m.keepLoaded(program, changes) })
	if _, err = program.Run(); life.Err() != nil {
		return context.Cause(life)
	}
	return err
}

func newModel(ctx context.Context, s Session) (*model, error) {
	me, err := s.Control.Whoami(s.Actor)
	if err != nil {
		return nil, err
	}
	m := &model{
		Session: s, ctx: ctx, me: me, profile: profileOf(s.Screen.Term, s.Env), window: &window{size: s.Screen.Size},
		dirty: make(chan struct{}, 1), handled: make(chan struct{}, 1), owesKey: true,
	}
	m.cells, m.rows = m.window.drawable()
	m.theme, m.tabs = newTheme(m.profile, unknown), m.allTabs()
	return m, nil
}

// readKeys reads no key before the last has had its effect, which may be that the next is a shell's.
func (m *model) readKeys(program *tea.Program) {
	pace := rate.NewLimiter(keysPerSecond, keyBurst)
	for pace.Wait(m.ctx) == nil {
		select {
		case <-m.handled:
		case <-m.ctx.Done():
		}
		msg, err := m.keyboard.next(m.ctx)
		if err != nil {
			program.Send(tea.Quit())
			return
		}
		program.Send(input{msg})
	}
}

func (m *model) keepDrawn(program *tea.Program) {
	ticker := time.NewTicker(ageEvery)
	defer ticker.Stop()
	for pace := rate.NewLimiter(rate.Every(redrawGap), 1); pace.Wait(m.ctx) == nil; {
		select {
		case <-m.dirty:
			program.Send(outcome(m.fitWindow))
		case <-ticker.C:
			program.Send(outcome(func() { m.page().age() }))
		case <-m.ctx.Done():
		}
	}
}
