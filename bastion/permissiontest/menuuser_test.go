package permissiontest

import (
	"context"
	"io"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// Keys, as a terminal sends them.
const (
	keyEnter = "\r"
	keyEnd   = "\x1b[1;5F" // Ctrl-End
	keySave  = "\x13"      // Ctrl-S
	keyErase = "\x15"      // Ctrl-U
)

// terminalAnswers gives the background colour and the device attributes, which the menu waits for as it starts.
const terminalAnswers = "\x1b]11;rgb:0000/0000/0000\x1b\\\x1b[?62c"

const framesPerSecond = 100

// menuUser types into a real menu and reads its view. Bubble Tea's renderer is off, since drawing
// cells and emulating a terminal would cost more than all the rest of the table.
type menuUser struct {
	t        testing.TB
	keyboard io.Writer
	close    func()
	updated  widget.Signal // the menu has had a message
	changed  widget.Signal // the screen may have changed

	mu     sync.Mutex
	view   string
	output []byte // of a shell
}

// look is the message that has the view read, which only Bubble Tea's goroutine may do.
type look struct{}

func openMenu(s *scene, user string) *menuUser {
	in, keyboard, err := os.Pipe()
	check(s, err)
	m := &menuUser{t: s, keyboard: keyboard, updated: widget.NewSignal(), changed: widget.NewSignal()}
	m.press(terminalAnswers)
	ctx, cancel := context.WithCancel(s.Context())
	program, finish, err := menu.NewProgram(ctx, menu.Config{
		Control: s.control, Actor: s.actors[user], Address: s.sshAddress,
		Term: "xterm-256color", Size: control.WindowSize{Cols: 140, Rows: 32}, In: in, Out: m, Progress: io.Discard,
	})
	check(s, err)
	tea.WithoutRenderer()(program)
	tea.WithFilter(m.filter)(program)

	var running sync.WaitGroup
	running.Go(func() {
		if _, err := program.Run(); err != nil {
			s.Error("the menu failed:", err)
		}
		_ = finish() // it only repeats why ctx ended
	})
	running.Go(func() {
		for frames := time.Tick(time.Second / framesPerSecond); ctx.Err() == nil; {
			<-frames
			select {
			case <-m.updated:
				program.Send(look{})
			default:
			}
		}
	})
	m.close = func() {
		cancel()
		_ = keyboard.Close()
		running.Wait()
		_ = in.Close()
	}
	return m
}

// filter gives the menu its own messages directly, since Bubble Tea would build a view after each one.
func (m *menuUser) filter(model tea.Model, msg tea.Msg) tea.Msg {
	if _, isLook := msg.(look); !isLook {
		m.updated.Send()
		if msg == nil || reflect.TypeOf(msg).PkgPath() == reflect.TypeFor[tea.Program]().PkgPath() {
			return msg
		}
		_, cmd := model.Update(msg)
		return tea.BatchMsg{cmd}
	}
	view := ansi.Strip(model.View().Content)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.view = view
	m.changed.Send()
	return nil
}

// Write takes what a shell prints.
func (m *menuUser) Write(p []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.output = append(m.output, p...)
	m.changed.Send()
	return len(p), nil
}

func (m *menuUser) screen() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.view + "\n" + ansi.Strip(string(m.output))
}

// press lets a form that is being saved close first, since the form would swallow the keys.
func (m *menuUser) press(keys ...string) {
	m.t.Helper()
	m.awaitGone("stop waiting")
	_, err := io.WriteString(m.keyboard, strings.Join(keys, ""))
	check(m.t, err)
}

func (m *menuUser) until(what string, holds func(screen string) bool) {
	m.t.Helper()
	for deadline := time.After(patience); !holds(m.screen()); {
		select {
		case <-m.changed:
		case <-deadline:
			m.t.Fatalf("never saw %s on the screen:\n%s", what, m.screen())
		}
	}
}

func (m *menuUser) awaitGone(text string) {
	m.t.Helper()
	m.until("the end of "+text, func(screen string) bool { return !strings.Contains(screen, text) })
}
