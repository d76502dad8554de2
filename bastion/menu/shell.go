package menu

import (
	"context"
	"fmt"
	"io"

	tea "charm.land/bubbletea/v2"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// sane undoes whatever a shell may have left set. It is no full reset, which would wipe the scrollback.
const sane = "\x18\x1b\\" + // an unfinished sequence
	saneScreen + "\x1b[?1047l" + saneScreen + // some terminals keep these apart for the alternate screen
	"\x1b[4;20l\x1b[?5l\x1b[?7h\x1b[>4m" + // insert and newline modes, reverse video, wrapping, modified keys
	"\x1b>\x1b[?1;9;1000;1002;1003;1004;1006;1015;1016;2004;2026;2031;2048l" // the keypad, and reports of all kinds

const saneScreen = "\x1b7\x1b[?69l\x1b[r\x1b8" + // margins, without moving the cursor
	"\x1b[m\x1b]8;;\x1b\\\x1b(B\x0f" + // colours, an open hyperlink, line drawing
	"\x1b[?25h\x1b[0 q\x1b[<99u" // the cursor, and kitty's keyboard protocol

var errInterrupted = fault.New(fault.Unavailable, "interrupted; the workspace may still come up")

// shell has the terminal while Bubble Tea stands still.
type shell struct {
	m        *model
	greeting string
	run      func(context.Context, control.TerminalSpec) (status int, err error)
}

// openShell opens a named terminal, which introduces itself, or without a name a shell that ends with its client.
func (m *model) openShell(ws control.Workspace, terminal string) {
	greeting := ""
	if terminal == "" {
		greeting = ws.Name() + "; exit returns to the menu"
	}
	m.handOver(ws, greeting, func(ctx context.Context, spec control.TerminalSpec) (int, error) {
		spec.Name = terminal
		return m.Control.OpenTerminal(ctx, m.Actor, ws.ID, spec)
	})
}

// handOver passes the terminal on at once, even if the workspace must wake, so that keys typed ahead wait for the shell.
func (m *model) handOver(ws control.Workspace, greeting string, run func(context.Context, control.TerminalSpec) (int, error)) {
	m.away = true
	m.commands = append(m.commands, tea.Exec(&shell{m, greeting, run}, func(err error) tea.Msg {
		return outcome(func() {
			m.away = false
			m.fitWindow()
			if m.reload(); err != nil {
				// A dialog, so that what the user is still typing for the shell does not act on the list.
				m.open(&sheet{m: m, title: "No shell in " + m.nameOf(ws), body: doc{m.problem(err)}})
			}
		})
	}))
}

// The shell uses the client's raw streams, not Bubble Tea's.
func (*shell) SetStdin(io.Reader)  {}
func (*shell) SetStdout(io.Writer) {}
func (*shell) SetStderr(io.Writer) {}

func (s *shell) Run() error {
	m, out := s.m, s.m.Out
	ctx, cancel := context.WithCancelCause(m.ctx)
	defer cancel(nil)
	keys := m.keyboard.lend(ctx, func() { cancel(errInterrupted) })
	size, sizes := m.window.lend()
	if s.greeting != "" {
		_, _ = fmt.Fprintf(out, "\rpostern: %s\r\n", plain.Line(s.greeting))
	}
	_, err := s.run(ctx, control.TerminalSpec{
		Term: m.Term, Size: size, Resize: sizes, Stdin: keys, Stdout: out,
		Visitor: workspace.Visitor{Progress: m.Progress, Agent: m.Agent},
	})
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if cancel(nil); err != nil {
		m.keyboard.discard()
		_, _ = io.WriteString(out, sane+"\r\n")
	} else {
		_, _ = io.WriteString(out, sane)
	}
	return err
}
