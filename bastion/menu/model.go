package menu

import (
	"context"
	"slices"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/colorprofile"

	"github.com/postern-ssh/postern/bastion/control"
)

// page fills the screen under the tabs.
type page interface {
	title() string
	// show and hide bracket the time in which it is on screen, and so live.
	show()
	hide()
	reload()
	// age redraws times such as "3m ago", without asking control.
	age()
	loading() bool
	// typing means that letters go into a filter.
	typing() bool
	// press reports whether the key meant anything to the page.
	press(tea.KeyPressMsg) bool
	paste(string)
	hints(all bool) []hint
	view(heading line, cells, rows int) []string
}

// dialog lies over the page, and gets every key.
type dialog interface {
	press(tea.KeyPressMsg)
	paste(string)
	hints() []hint
	loading() bool
	// view may use less room than it is given.
	view(cells, rows int) []string
	close()
}

type hint struct{ key, does string }

// model is the whole menu. Its first group of fields never changes, so
// background work may read it. The rest belongs to Bubble Tea's goroutine.
type model struct {
	Config
	ctx      context.Context
	me       control.Identity
	profile  colorprofile.Profile
	keyboard *keyboard
	window   *window
	dirty    chan struct{} // asks for a redraw
	handled  chan struct{} // lets the next key be read

	theme       *theme
	cells, rows int
	tabs        []*tab
	tab         int
	stack       []page // what was opened from the tab's page
	dialog      dialog
	notice      line
	pending     int // drafts that wait
	counting    single
	pacing      pacing
	jobs        int
	owesKey     bool // the keyboard waits on handled
	opening     bool // a dialog is on its way
	away        bool // a shell has the terminal, or the menu is over
	commands    []tea.Cmd
}

// input is a message from the keyboard, which sends no other until it hears on handled.
type input struct{ tea.Msg }

func (m *model) Init() tea.Cmd {
	m.page().show()
	m.countDrafts()
	return m.flush()
}

func (m *model) Update(msg tea.Msg) (tea.Model, tea.Cmd) {
	if in, ok := msg.(input); ok {
		msg, m.owesKey = in.Msg, true
	}
	switch msg := msg.(type) {
	case outcome:
		msg()
	case tea.WindowSizeMsg:
		m.cells, m.rows = msg.Width, msg.Height
		m.fitWindow()
	case background:
		m.theme = newTheme(m.profile, msg)
	case tea.KeyPressMsg:
		m.notice = nil
		m.press(msg)
	case pasted:
		if m.dialog != nil {
			m.dialog.paste(string(msg))
		} else {
			m.page().paste(string(msg))
		}
	}
	// Keys that are typed ahead wait for the rows or the dialog that they are meant for.
	if m.owesKey && !m.away && !m.opening && !m.page().loading() && (m.dialog == nil || !m.dialog.loading()) {
		m.owesKey = false
		m.handled <- struct{}{}
	}
	return m, m.flush()
}

func (m *model) flush() tea.Cmd {
	commands := m.commands
	m.commands = nil
	return tea.Batch(commands...)
}

func (m *model) press(key tea.KeyPressMsg) {
	name := key.String()
	switch {
	case m.cramped(): // a key would act on what cannot be seen
		if name != "q" && name != "ctrl+c" {
			return
		}
	case m.dialog != nil:
		m.dialog.press(key)
		return
	case m.page().press(key):
		return
	}
	switch name {
	case "q", "ctrl+c":
		m.away, m.commands = true, append(m.commands, tea.Quit)
	case "?":
		m.open(m.help())
	case "ctrl+l":
		m.commands = append(m.commands, tea.ClearScreen)
	case "esc":
		m.navigate(func() { m.stack = m.stack[:max(len(m.stack)-1, 0)] })
	case "tab", "right":
		m.selectTab(m.tab + 1)
	case "shift+tab", "left":
		m.selectTab(m.tab - 1)
	case "]":
		m.selectView(1)
	case "[":
		m.selectView(-1)
	default:
		if n := int(key.Code - '1'); len(name) == 1 && n >= 0 && n < min(len(m.tabs), 9) {
			m.selectTab(n)
		}
	}
}

func (m *model) page() page {
	if len(m.stack) > 0 {
		return m.stack[len(m.stack)-1]
	}
	return m.tabs[m.tab].pages[m.tabs[m.tab].page]
}

func (m *model) navigate(move func()) {
	from := m.page()
	if move(); m.page() != from {
		from.hide()
		m.page().show()
	}
}

func cycle(i, n int) int { return (i%n + n) % n }

func (m *model) selectTab(i int) {
	m.navigate(func() { m.tab, m.stack = cycle(i, len(m.tabs)), nil })
}

func (m *model) selectView(step int) {
	t := m.tabs[m.tab]
	m.navigate(func() { t.page, m.stack = cycle(t.page+step, len(t.pages)), nil })
}

// push opens a page that Esc leaves again.
func (m *model) push(p page) {
	m.navigate(func() { m.stack = append(slices.Clip(m.stack), p) })
}

// open replaces the dialog; nil only closes it.
func (m *model) open(d dialog) {
	if m.dialog != nil {
		m.dialog.close()
	}
	m.dialog = d
}

// reload brings what is on screen up to date.
func (m *model) reload() {
	m.page().reload()
	m.countDrafts()
}

func (m *model) countDrafts() {
	m.counting.runTimed(m, func() outcome {
		pending, err := m.Control.PendingDrafts(m.Actor)
		return func() {
			if err == nil { // a page says what is wrong
				m.pending = pending
			}
		}
	})
}
