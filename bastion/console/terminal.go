package console

import (
	"cmp"

	"charm.land/ssh"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	maxWindowSide = 4096 // cells
	maxTermValue  = 64   // bytes of TERM and the like
)

// terminal is what a client has said about its terminal.
type terminal struct {
	term   string
	size   control.WindowSize
	resize chan control.WindowSize // holds only the latest size, and is never closed
}

// openTerminal takes the place of Wish's emulated pty, which turns \n into \r\n in all output, even that of a shell in a sandbox.
func openTerminal(ctx ssh.Context, s ssh.Session, pty ssh.Pty) (release func() error, err error) {
	_, windows, _ := s.Pty()
	c := channelOf(ctx)
	c.terminal = newTerminal(pty.Term, <-windows)
	c.accepted.Note("pty-req")
	go c.terminal.follow(windows)
	return func() error { return nil }, nil
}

func newTerminal(term string, window ssh.Window) *terminal {
	return &terminal{plain.Line(plain.Clip(term, maxTermValue)), windowSize(window), make(chan control.WindowSize, 1)}
}

// follow never waits for a reader: Wish handles no further request until its window change is taken.
func (t *terminal) follow(windows <-chan ssh.Window) {
	for window := range windows {
		select {
		case <-t.resize:
		default:
		}
		t.resize <- windowSize(window)
	}
}

// windowSize takes zero to mean that the client does not know its size.
func windowSize(window ssh.Window) control.WindowSize {
	side := func(cells, usual int) int { return int(min(uint32(cmp.Or(cells, usual)), maxWindowSide)) }
	return control.WindowSize{Cols: side(window.Width, 80), Rows: side(window.Height, 24)}
}
