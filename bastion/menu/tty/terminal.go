// Package tty is the client's terminal: its keys and its size, which the menu shares with the shells that it opens.
package tty

import (
	"context"
	"io"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
)

// The most that the menu draws, whatever size a client claims.
const (
	MaxWidth  = 400
	MaxHeight = 150
)

// Client is the terminal's side of an SSH session.
type Client struct {
	Term   string
	Size   control.WindowSize
	Resize <-chan control.WindowSize
	In     io.Reader
	Out    io.Writer
	// Progress writes to the terminal, but never blocks.
	Progress io.Writer
}

// Terminal is safe for concurrent use.
type Terminal struct {
	ctx      context.Context
	client   Client
	keyboard *keyboard
	window   *window
}

// New reads the client's input until ctx ends.
func New(ctx context.Context, c Client) *Terminal {
	return &Terminal{ctx, c, newKeyboard(ctx, c.In), &window{size: c.Size}}
}

// AskBackground asks the terminal for its background colour, and waits briefly for the answer.
func (t *Terminal) AskBackground() text.Background {
	return t.keyboard.askBackground(t.ctx, t.client.Out)
}

// Next waits for a tea.KeyPressMsg, a Paste or a late text.Background. It reads no further than that.
func (t *Terminal) Next() (tea.Msg, error) { return t.keyboard.next(t.ctx) }

// FollowSize calls changed after each resize, until the terminal's context ends.
func (t *Terminal) FollowSize(changed func()) { t.window.follow(t.ctx, t.client.Resize, changed) }

// Size is the part of the window that the menu draws in.
func (t *Terminal) Size() tea.WindowSizeMsg {
	size := t.window.get()
	return tea.WindowSizeMsg{Width: min(size.Cols, MaxWidth), Height: min(size.Rows, MaxHeight)}
}
