// Package menu is the face for `ssh user@gateway` with a terminal. Each page is a
// list that declares its columns, its detail and its keys; each key is one call to control.
package menu

import (
	"context"
	"errors"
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

// Config is what a menu needs from its session.
type Config struct {
	Control *control.Control
	Actor   control.Actor
	Agent   repo.Agent
	// Address is the gateway's host:port as users should type it.
	Address  string
	Identity command.Identity

	Term string
	// Env is the client's NO_COLOR and COLORTERM.
	Env  map[string]string
	Size control.WindowSize
	// Resize carries every later size. It must keep doing so while a shell runs, when the program takes no messages.
	Resize <-chan control.WindowSize
	// In and Out are the session's raw streams: Out must not translate newlines.
	In  io.Reader
	Out io.Writer
	// Progress writes to the terminal, but never blocks.
	Progress io.Writer
}

var errCrashed = errors.New("the menu stopped without being told to quit")

// NewProgram returns a program that shows the menu until the user quits or life ends. Either way it restores the terminal.
// The caller runs it, and then calls finish once, which returns nil if the user quit and otherwise why the menu ended.
func NewProgram(life context.Context, c Config) (program *tea.Program, finish func() error, err error) {
	leave, err := takeSeat(c.Actor.User)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(life)
	defer func() {
		if err != nil {
			cancel()
			leave()
		}
	}()
	changes, err := c.Control.Changes(ctx, c.Actor)
	if err != nil {
		return nil, nil, err
	}
	m, err := newModel(ctx, c)
	if err != nil {
		return nil, nil, err
	}
	m.keyboard = newKeyboard(ctx, c.In)
	m.theme = newTheme(m.profile, m.keyboard.probe(ctx, c.Out))

	// The end of life quits the program and does not kill it, which Wish would log as an error.
	running, kill := context.WithCancel(context.Background())
	quit := false
	// The options are those of Wish's middleware, but for the input: Bubble Tea reads ahead
	// and cannot stop reading a channel, so it would eat keys that are meant for a shell.
	program = tea.NewProgram(m,
		tea.WithContext(running), tea.WithInput(nil), tea.WithOutput(plain.CRLF(c.Out)), tea.WithoutSignalHandler(),
		tea.WithEnvironment([]string{"TERM=" + c.Term}), tea.WithColorProfile(m.profile), tea.WithWindowSize(m.cells, m.rows),
		tea.WithFilter(func(_ tea.Model, msg tea.Msg) tea.Msg {
			switch msg.(type) {
			case tea.QuitMsg:
				quit = true
			case tea.WindowSizeMsg: // whoever sent it, the size is the window's, which is bounded
				cells, rows := m.window.drawable()
				return tea.WindowSizeMsg{Width: cells, Height: rows}
			}
			return msg
		}),
	)
	var helpers sync.WaitGroup
	helpers.Go(func() { m.readKeys(program) })
	helpers.Go(func() { m.window.follow(ctx, c.Resize, m.redraw) })
	helpers.Go(func() { m.keepDrawn(program) })
	helpers.Go(func() { m.keepLoaded(program, changes) })
	helpers.Go(func() {
		<-ctx.Done()
		program.Send(tea.Quit())
	})
	return program, func() error {
		cancel()
		kill()
		helpers.Wait()
		leave()
		if life.Err() == nil && !quit {
			return errCrashed
		}
		return context.Cause(life)
	}, nil
}

func newModel(ctx context.Context, s Config) (*model, error) {
	me, err := s.Control.Whoami(s.Actor)
	if err != nil {
		return nil, err
	}
	m := &model{
		Config: s, ctx: ctx, me: me, profile: profileOf(s.Term, s.Env), window: &window{size: s.Size},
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
