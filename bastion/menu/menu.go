// Package menu is the face for `ssh user@gateway` with a terminal. It has the root model, which routes keys
// and requests, and draws the tabs and the footer. The screens are in screen, built from the components in widget.
package menu

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	tea "charm.land/bubbletea/v2"
	"golang.org/x/time/rate"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/plain"
)

// What one client can make the gateway do.
const (
	keysPerSecond = 200
	keyBurst      = 4096
)

// timesInterval is how often times such as "3m ago" are redrawn.
const timesInterval = 30 * time.Second

// Config is what a menu needs from its session.
type Config struct {
	Control *control.Control
	Actor   control.Actor
	Agent   control.SSHAgent
	// Address is the gateway's host:port as users should type it.
	Address  string
	Identity control.IdentityFile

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
	release, err := openMenus.add(c.Actor.User)
	if err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancel(life)
	defer func() {
		if err != nil {
			cancel()
			release()
		}
	}()
	changes, err := c.Control.Events.Changes(ctx, c.Actor)
	if err != nil {
		return nil, nil, err
	}
	terminal := tty.New(ctx, tty.Client{Term: c.Term, Size: c.Size, Resize: c.Resize, In: c.In, Out: c.Out, Progress: c.Progress})
	m, err := newModel(ctx, c, terminal)
	if err != nil {
		return nil, nil, err
	}
	m.frame.setBackground(terminal.AskBackground())

	// The end of life quits the program and does not kill it, which Wish would log as an error.
	running, kill := context.WithCancel(context.Background())
	quit := false
	// The options are those of Wish's middleware, but for the input: Bubble Tea reads ahead
	// and cannot stop reading a channel, so it would take keys that are meant for a shell.
	program = tea.NewProgram(m,
		tea.WithContext(running), tea.WithInput(nil), tea.WithOutput(plain.CRLF(c.Out)), tea.WithoutSignalHandler(),
		tea.WithEnvironment([]string{"TERM=" + c.Term}), tea.WithColorProfile(m.frame.profile), tea.WithWindowSize(m.frame.width, m.frame.height),
		tea.WithFilter(func(_ tea.Model, msg tea.Msg) tea.Msg {
			switch msg.(type) {
			case tea.QuitMsg:
				quit = true
			case tea.WindowSizeMsg: // it may be stale or, if it is from outside, unbounded
				return terminal.Size()
			}
			return msg
		}),
	)
	var senders sync.WaitGroup
	resized := widget.NewSignal()
	senders.Go(func() { terminal.FollowSize(resized.Send) })
	senders.Go(func() { sendKeys(ctx, program, terminal, m.nextKey) })
	senders.Go(func() { sendRedraws(ctx, program, terminal, resized) })
	senders.Go(func() { sendRefreshes(ctx, program, changes) })
	senders.Go(func() {
		<-ctx.Done()
		program.Send(tea.Quit())
	})
	return program, func() error {
		cancel()
		kill()
		senders.Wait()
		release()
		if life.Err() == nil && !quit {
			return errCrashed
		}
		return context.Cause(life)
	}, nil
}

// sendKeys reads a key only after the last one has had its effect, which may be that the next one is a shell's.
func sendKeys(ctx context.Context, program *tea.Program, terminal *tty.Terminal, next widget.Signal) {
	for limit := rate.NewLimiter(keysPerSecond, keyBurst); limit.Wait(ctx) == nil; {
		select {
		case <-next:
		case <-ctx.Done():
		}
		msg, err := terminal.Next()
		if err != nil {
			program.Send(tea.Quit())
			return
		}
		program.Send(input{msg})
	}
}

func sendRedraws(ctx context.Context, program *tea.Program, terminal *tty.Terminal, resized widget.Signal) {
	ticker := time.NewTicker(timesInterval)
	defer ticker.Stop()
	for limit := rate.NewLimiter(rate.Every(widget.RedrawInterval), 1); limit.Wait(ctx) == nil; {
		select {
		case <-resized:
			program.Send(terminal.Size())
		case <-ticker.C:
			program.Send(timePassed{})
		case <-ctx.Done():
		}
	}
}
