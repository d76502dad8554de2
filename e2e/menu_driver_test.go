package e2e

import (
	"cmp"
	"image/color"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/charmbracelet/x/ansi"
	"github.com/charmbracelet/x/vt"
	"github.com/creack/pty"

	"github.com/postern-ssh/postern/e2e/rig"
)

// Keys, as a terminal sends them. Esc is menu.Esc, since a byte after it can change its meaning.
const (
	keyEnter = "\r"
	keyTab   = "\t"
	keyUp    = "\x1b[A"
	keyEnd   = "\x1b[1;5F" // Ctrl-End
	keySave  = "\x13"      // Ctrl-S
	keyErase = "\x15"      // Ctrl-U
)

// emulation is the terminal that a menu opens in. Its zero value is a dark xterm of 80×24.
type emulation struct {
	Cols, Rows int
	Term       string
	Light      bool
	Options    []string // for ssh
}

// menu is the real ssh on a pty, with a terminal emulator at its other end.
type menu struct {
	// Raw is every byte that ssh has printed.
	Raw rig.Output

	t       *testing.T
	ssh     *exec.Cmd
	pty     *os.File
	changed chan struct{}
	ended   chan struct{}

	mu       sync.Mutex
	emulator *vt.Emulator
	modes    map[ansi.Mode]bool
}

// openMenu logs in as user, and waits for the menu.
func openMenu(t *testing.T, g *rig.Gateway, user string) *menu {
	t.Helper()
	return emulation{}.open(t, g, user).Await("q quit")
}

// open starts ssh and waits for nothing.
func (e emulation) open(t *testing.T, g *rig.Gateway, user string) *menu {
	t.Helper()
	cols, rows := cmp.Or(e.Cols, 80), cmp.Or(e.Rows, 24)
	m := &menu{
		t: t, ssh: g.Client(user, "", e.Options...), emulator: vt.NewEmulator(cols, rows),
		changed: make(chan struct{}, 1), ended: make(chan struct{}), modes: map[ansi.Mode]bool{},
	}
	background, foreground := color.RGBA{0x16, 0x18, 0x1d, 0xff}, color.RGBA{0xdc, 0xdf, 0xe4, 0xff}
	if e.Light {
		background, foreground = color.RGBA{0xff, 0xff, 0xff, 0xff}, background
	}
	m.emulator.SetDefaultBackgroundColor(background)
	m.emulator.SetDefaultForegroundColor(foreground)
	m.emulator.SetCallbacks(vt.Callbacks{
		EnableMode:  func(mode ansi.Mode) { m.modes[mode] = true },
		DisableMode: func(mode ansi.Mode) { m.modes[mode] = false },
	})
	m.ssh.Env = append(m.ssh.Env, "TERM="+cmp.Or(e.Term, "xterm-256color"))
	var err error
	m.pty, err = pty.StartWithSize(m.ssh, &pty.Winsize{Cols: uint16(cols), Rows: uint16(rows)})
	rig.Check(t, err)
	go func() { // the terminal's answers
		_, _ = io.Copy(m.pty, m.emulator)
		_, _ = io.Copy(io.Discard, m.emulator)
	}()
	go func() {
		_, _ = io.Copy(m, m.pty)
		_ = m.ssh.Wait()
		close(m.ended)
	}()
	t.Cleanup(func() {
		_ = m.ssh.Process.Kill()
		<-m.ended
		_, _ = m.pty.Close(), m.emulator.InputPipe().(io.Closer).Close()
	})
	return m
}

// Write takes ssh's output.
func (m *menu) Write(p []byte) (int, error) {
	_, _ = m.Raw.Write(p)
	m.mu.Lock()
	defer m.mu.Unlock()
	select {
	case m.changed <- struct{}{}:
	default:
	}
	return m.emulator.Write(p)
}

// Screen is the text that the user sees.
func (m *menu) Screen() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.emulator.String()
}

// Press sends keys in one burst. It lets a form that is being saved close first: a page shows the result sooner, and the form would swallow them.
func (m *menu) Press(keys ...string) *menu {
	m.t.Helper()
	m.AwaitGone("stop waiting")
	_, err := io.WriteString(m.pty, strings.Join(keys, ""))
	rig.Check(m.t, err)
	return m
}

// Esc presses Esc, and waits until the screen has lost text.
func (m *menu) Esc(text string) *menu {
	m.t.Helper()
	return m.Await(text).Press("\x1b").AwaitGone(text)
}

func (m *menu) Paste(text string) *menu {
	m.t.Helper()
	return m.Press(ansi.BracketedPasteStart, text, ansi.BracketedPasteEnd)
}

func (m *menu) Resize(cols, rows int) *menu {
	m.t.Helper()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.emulator.Resize(cols, rows)
	rig.Check(m.t, pty.Setsize(m.pty, &pty.Winsize{Cols: uint16(cols), Rows: uint16(rows)}))
	return m
}

// Until waits for a screen that satisfies holds.
func (m *menu) Until(what string, holds func(screen string) bool) *menu {
	m.t.Helper()
	deadline := time.After(rig.Timeout)
	for over := false; !holds(m.Screen()); {
		if over {
			m.t.Fatalf("never saw %s on the screen:\n%s", what, m.Screen())
		}
		select {
		case <-m.changed:
		case <-m.ended:
			over = true
		case <-deadline:
			over = true
		}
	}
	return m
}

func hasAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

// Await waits until the screen has all the texts at once.
func (m *menu) Await(texts ...string) *menu {
	m.t.Helper()
	return m.Until(strings.Join(texts, " and "), func(screen string) bool { return hasAll(screen, texts) })
}

// AwaitRow waits until one line has all the texts. The selected row has a ›.
func (m *menu) AwaitRow(texts ...string) *menu {
	m.t.Helper()
	return m.Until("a line with "+strings.Join(texts, " and "), func(screen string) bool {
		return slices.ContainsFunc(strings.Split(screen, "\n"), func(row string) bool { return hasAll(row, texts) })
	})
}

func (m *menu) AwaitGone(text string) *menu {
	m.t.Helper()
	return m.Until("the end of "+text, func(screen string) bool { return !strings.Contains(screen, text) })
}

// Wait waits for ssh's end, requires that it restores the terminal, and returns its status.
func (m *menu) Wait() int {
	m.t.Helper()
	select {
	case <-m.ended:
	case <-time.After(rig.Timeout):
		m.t.Fatalf("ssh did not end:\n%s", m.Screen())
	}
	if m.emulator.IsAltScreen() || m.emulator.CursorHidden() {
		m.t.Error("the terminal is left on the alternate screen, or without a cursor")
	}
	for _, mode := range []ansi.Mode{ansi.ModeBracketedPaste, ansi.ModeMouseNormal, ansi.ModeMouseExtSgr, ansi.ModeCursorKeys, ansi.ModeFocusEvent} {
		if m.modes[mode] {
			m.t.Errorf("the terminal is left in mode %v", mode)
		}
	}
	return m.ssh.ProcessState.ExitCode()
}
