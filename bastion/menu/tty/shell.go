package tty

import (
	"context"
	"fmt"
	"io"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

// resetModes undoes whatever a shell may have left set. It is not a full reset, which would wipe the scrollback.
const resetModes = "\x18\x1b\\" + // an unfinished sequence
	resetScreen + "\x1b[?1047l" + resetScreen + // some terminals keep these apart for the alternate screen
	"\x1b[4;20l\x1b[?5l\x1b[?7h\x1b[>4m" + // insert and newline modes, reverse video, wrapping, modified keys
	"\x1b>\x1b[?1;9;1000;1002;1003;1004;1006;1015;1016;2004;2026;2031;2048l" // the keypad, and reports of all kinds

const resetScreen = "\x1b7\x1b[?69l\x1b[r\x1b8" + // margins, without moving the cursor
	"\x1b[m\x1b]8;;\x1b\\\x1b(B\x0f" + // colours, an open hyperlink, line drawing
	"\x1b[?25h\x1b[0 q\x1b[<99u" // the cursor, and kitty's keyboard protocol

var errInterrupted = fault.New(fault.Unavailable, "interrupted; the workspace may still start")

// Shell is a tea.ExecCommand: it has the terminal while Bubble Tea is paused.
type Shell struct {
	terminal *Terminal
	greeting string
	run      func(context.Context, control.TerminalSpec) (status int, err error)
}

// Shell returns a command that prints greeting, if there is one, and then gives the terminal to run.
func (t *Terminal) Shell(greeting string, run func(context.Context, control.TerminalSpec) (status int, err error)) *Shell {
	return &Shell{t, greeting, run}
}

// SetStdin does nothing: a shell uses the client's raw streams, not Bubble Tea's.
func (*Shell) SetStdin(io.Reader) {}

// SetStdout does nothing, like SetStdin.
func (*Shell) SetStdout(io.Writer) {}

// SetStderr does nothing, like SetStdin.
func (*Shell) SetStderr(io.Writer) {}

// Run returns when the shell ends, with the terminal's modes reset.
func (s *Shell) Run() error {
	t, out := s.terminal, s.terminal.client.Out
	ctx, cancel := context.WithCancelCause(t.ctx)
	defer cancel(nil)
	keys := t.keyboard.forShell(ctx, func() { cancel(errInterrupted) })
	size, sizes := t.window.forShell()
	if s.greeting != "" {
		_, _ = fmt.Fprintf(out, "\rpostern: %s\r\n", plain.Line(s.greeting))
	}
	_, err := s.run(ctx, control.TerminalSpec{
		Term: t.client.Term, Size: size, Resize: sizes, Stdin: keys, Stdout: out, Visitor: control.Visitor{Progress: t.client.Progress},
	})
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if cancel(nil); err != nil {
		t.keyboard.discard()
		_, _ = io.WriteString(out, resetModes+"\r\n")
	} else {
		_, _ = io.WriteString(out, resetModes)
	}
	return err
}
