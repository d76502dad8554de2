package screen

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

const terminalsCacheTime = 3 * time.Second

// shells opens a workspace's shells and named terminals.
type shells struct {
	terminals *control.Terminals
	terminal  *tty.Terminal
	me        Viewer

	// describe's last answer, since each one costs a link to the sandbox. A list loads one detail at a time.
	cachedFor control.Workspace
	cachedAt  time.Time
	cached    text.Doc
}

// open attaches a named terminal, which prints its own greeting. Without a name, the shell ends with its client.
func (s *shells) open(ws control.Workspace, name string) widget.Request {
	greeting := ""
	if name == "" {
		greeting = ws.Name() + "; exit returns to the menu"
	}
	return widget.Exec{
		FailureTitle: "No shell in " + s.me.nameOf(ws),
		Command: s.terminal.Shell(greeting, func(ctx context.Context, spec control.TerminalSpec) (int, error) {
			spec.Name, spec.Visitor.Agent = name, s.me.Agent
			return s.terminals.Open(ctx, s.me.Actor, ws.ID, spec)
		}),
	}
}

func terminalState(t control.Terminal) string {
	state := "idle"
	if t.Busy {
		state = "runs " + t.Command
	}
	if t.Attached {
		state += ", attached"
	}
	return state
}

func (s *shells) describe(ctx context.Context, ws control.Workspace) text.Doc {
	if ws.Phase != control.PhaseReady {
		return nil
	} else if ws == s.cachedFor && time.Since(s.cachedAt) < terminalsCacheTime {
		return s.cached
	}
	ctx, cancel := context.WithTimeout(ctx, sandboxTimeout)
	defer cancel()
	terminals, _ := s.terminals.List(ctx, s.me.Actor, ws.ID) // the form of choose shows the error
	s.cachedFor, s.cachedAt, s.cached = ws, time.Now(), nil
	for _, t := range terminals {
		s.cached = append(s.cached, text.Fact("terminal", text.Plain(t.Name), text.Faint.Span(" · "+terminalState(t))))
	}
	return s.cached
}

func (s *shells) choose(ws control.Workspace) widget.Request {
	name := &widget.Picker{Other: "new", Remote: true, Load: func(ctx context.Context) (choices []widget.Choice, err error) {
		terminals, err := s.terminals.List(ctx, s.me.Actor, ws.ID)
		for _, t := range terminals {
			choices = append(choices, widget.Choice{Value: t.Name, Note: terminalState(t)})
		}
		if choices == nil {
			choices = []widget.Choice{{Value: control.DefaultTerminal, Note: "new"}}
		}
		return choices, err
	}}
	chosenName := func() string { return cmp.Or(name.Value(), control.DefaultTerminal) }
	return &widget.Form{
		Title: "A named terminal in " + s.me.nameOf(ws), Verb: "attach",
		Fields: []*widget.Field{{
			Name: "Terminal", Editor: name, Help: "It keeps running after you disconnect. Ctrl-] d returns to the menu. Type a name to start another.",
			Check: func(_ string) error { return control.CheckTerminalName(chosenName()) },
		}},
		Done: func() widget.Request { return s.open(ws, chosenName()) },
	}
}
