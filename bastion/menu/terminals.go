package menu

import (
	"cmp"
	"context"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

const terminalsFresh = 3 * time.Second

func describeTerminal(t control.Terminal) string {
	state := "idle"
	if t.Busy {
		state = "runs " + t.Command
	}
	if t.Attached {
		state += ", attached"
	}
	return state
}

// terminalFacts remembers its answer for a moment, since each one costs a link to the sandbox.
func (m *model) terminalFacts() section[control.Workspace] {
	var (
		of    control.Workspace
		asked time.Time
		known doc
	)
	return facts(func(ws control.Workspace) doc {
		if ws.Phase != store.Ready {
			return nil
		} else if ws == of && time.Since(asked) < terminalsFresh {
			return known
		}
		ctx, cancel := context.WithTimeout(m.ctx, sandboxWait)
		defer cancel()
		terminals, _ := m.Control.Terminals.List(ctx, m.Actor, ws.ID) // the picker says what is wrong
		of, asked, known = ws, time.Now(), nil
		for _, t := range terminals {
			known = append(known, fact("terminal", text(t.Name), span{" · " + describeTerminal(t), faint}))
		}
		return known
	})
}

func (m *model) chooseTerminal(ws control.Workspace) {
	name := newPicker("new", "")
	name.remote = true
	f := &form{
		title: "A terminal that survives, in " + m.nameOf(ws), verb: "attach",
		fields: []*field{{
			name: "Terminal", editor: name, help: "It outlasts your connection, and Ctrl-] d comes back here. Type a name to start another.",
			check: func(name string) error {
				if name != "" && !protocol.TerminalName.MatchString(name) {
					return fault.New(fault.Invalid, "that is not a terminal's name; use up to 32 letters, digits and ._-")
				}
				return nil
			},
		}},
		done: func() { m.openShell(ws, cmp.Or(name.value(), control.DefaultTerminal)) },
	}
	m.ask(f)
	name.fill(f, func(ctx context.Context) (choices []choice, err error) {
		terminals, err := m.Control.Terminals.List(ctx, m.Actor, ws.ID)
		for _, t := range terminals {
			choices = append(choices, choice{t.Name, describeTerminal(t)})
		}
		if choices == nil {
			choices = []choice{{control.DefaultTerminal, "new"}}
		}
		return choices, err
	})
}
