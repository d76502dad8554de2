// Package widget has the menu's components: the list that screens are built on, and the dialogs.
// A component does not know what shows it. It takes keys and a size, and returns Requests.
// Its methods run on Bubble Tea's goroutine; only a Task's Run does not.
package widget

import (
	"context"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/menu/text"
)

// Page fills the window under the tabs. As a Request, it opens over the current page, until Esc.
type Page interface {
	Request
	Title() string
	// Init is called each time the page comes on screen. ctx ends when it leaves.
	Init(ctx context.Context) Request
	Reload() Request
	// UpdateTimes redraws times such as "3m ago", without loading anything.
	UpdateTimes()
	// Loading means that keys must wait.
	Loading() bool
	// Filtering means that letters go into a filter.
	Filtering() bool
	Press(tea.KeyPressMsg) (r Request, used bool)
	Paste(string) Request
	// Keys lists the keys that apply to the selected row, or else all of the page's.
	Keys(all bool) []Key
	// View returns painted rows that fill the size.
	View(t *text.Theme, heading text.Line, width, height int) []string
}

// Dialog is drawn over the page, and gets every key. As a Request, it opens in place of any other.
type Dialog interface {
	Request
	// Init is called when the dialog opens. ctx ends when it closes.
	Init(ctx context.Context) Request
	// Loading means that keys must wait.
	Loading() bool
	Press(tea.KeyPressMsg) Request
	Paste(string)
	Keys() []Key
	// View returns painted rows, which may be smaller than the size.
	View(t *text.Theme, width, height int) []string
}

// Key is a key with its help text.
type Key struct{ Name, Help string }

// scroll returns where a movement key leads from at. The caller keeps that within bounds.
func scroll(key string, at, page, end int) (to int, ok bool) { //nolint:unparam // it misses the use in a generic type
	switch key {
	case "up", "k":
		return at - 1, true
	case "down", "j":
		return at + 1, true
	case "pgup", "ctrl+b":
		return at - page, true
	case "pgdown", "ctrl+f":
		return at + page, true
	case "home", "g":
		return 0, true
	case "end", "G":
		return end, true
	}
	return at, false
}
