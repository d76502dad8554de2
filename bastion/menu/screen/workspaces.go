package screen

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

var (
	phaseMarks = map[control.Phase]text.Span{
		control.PhaseProvisioning: text.Warn.Span("◐"), control.PhaseReady: text.Good.Span("●"), control.PhaseSleeping: text.Faint.Span("○"),
		control.PhaseFailed: text.Bad.Span("✗"), control.PhaseDeleting: text.Faint.Span("◌"),
	}
	logTones = map[string]text.Tone{"debug": text.Faint, "warn": text.Warn, "warning": text.Warn, "error": text.Bad}
)

func phaseOf(ws control.Workspace) text.Span {
	mark := phaseMarks[ws.Phase]
	return mark.Tone.Span(mark.Text + " " + string(ws.Phase))
}

type workspacesScreen struct {
	*widget.List[control.Workspace]
	workspaces *control.Workspaces
	events     *control.Events
	shells     *shells
	me         Viewer
}

// NewWorkspaces returns the first screen. Its shells run on terminal.
func NewWorkspaces(c *control.Control, me Viewer, terminal *tty.Terminal) widget.Page {
	type ws = control.Workspace
	s := &workspacesScreen{workspaces: c.Workspaces, events: c.Events, shells: &shells{terminals: c.Terminals, terminal: terminal, me: me}, me: me}
	awake := func(w ws) bool { return w.Phase == control.PhaseReady || w.Phase == control.PhaseProvisioning }
	s.List = &widget.List[ws]{
		Name: "Workspaces", Load: directory{c.Workspaces, me}.visible, ID: func(w ws) string { return w.ID },
		Columns: []widget.Column[ws]{
			{Title: "REPO", Cell: func(w ws) text.Span { return text.Strong.Span(w.Repo) }},
			{Title: "BRANCH", Cell: func(w ws) text.Span { return text.Plain(w.BranchLabel()) }},
			{Title: "PHASE", Cell: phaseOf},
			{Title: "SESSIONS", Cell: func(w ws) text.Span { return text.Number(w.Sessions) }, Optional: true},
			{Title: "USED", Cell: func(w ws) text.Span { return text.Ago(w.LastUsed) }, Optional: true},
			{Title: "ID", Cell: func(w ws) text.Span { return text.Faint.Span(w.ID) }, Optional: true},
		},
		Empty: text.Doc{
			text.Strong.Linef("No workspaces yet"), nil,
			text.Press("n", "to create one from a repo and a branch."),
			text.Faint.Linef("Logging in to a repo also creates one:"),
			text.Faint.Linef("%s", me.sshCommand(me.User+"+REPO")),
		},
		Detail: widget.Detail[ws]{Title: me.nameOf, Height: 9, Load: s.describe, Follow: s.log},
		Actions: []widget.Action[ws]{
			{Key: "enter", Help: "shell", Row: func(w ws) widget.Request { return s.shells.open(w, "") }, When: me.owns},
			{Key: "n", Help: "new", Page: func() widget.Request { return newWorkspaceForm(c, me, s.Select) }},
			{Key: "t", Help: "terminal", Row: s.shells.choose, When: me.owns},
			{Key: "l", Help: "logs", Row: s.showLog},
			{Key: "c", Help: "copy", Row: s.copyCommands, When: me.owns},
			{Key: "p", Help: "ports", Row: func(w ws) widget.Request { return newPorts(c, me, w) }},
			{Key: "w", Help: "wake", Row: s.wake, When: func(w ws) bool { return me.owns(w) && !awake(w) }},
			{Key: "s", Help: "stop", Row: s.stop, When: awake},
			{Key: "d", Help: "delete", Row: s.delete},
			{Key: "b", Help: "rebuild", Row: s.rebuild, When: me.owns},
		},
	}
	if me.Admin {
		s.Columns = slices.Insert(s.Columns, 2, widget.Column[ws]{Title: "USER", Cell: func(w ws) text.Span { return text.Plain(w.User) }})
	}
	return s
}

func (s *workspacesScreen) describe(ctx context.Context, ws control.Workspace) (text.Doc, error) {
	d := text.Doc{text.Fact("phase", phaseOf(ws), text.Faint.Span(" · "+ws.ID+" · made "+text.Ago(ws.Created).Text))}
	if ws.Agent {
		d = append(d, text.Fact("agent", text.Plain("on"), text.Faint.Span(" · press ] to see its work")))
	}
	if ws.Reason != "" {
		d = append(d, text.Fact("reason", phaseOf(ws).Tone.Span(ws.Reason)))
	}
	if ws.SetAside() {
		return append(d, text.Fact("owner", text.Plain("removed; t under Users gives their workspaces to a user"))), nil
	}
	for _, command := range s.me.connectCommands(ws) {
		d = append(d, text.Fact(command.Name, text.Plain(command.Value)))
	}
	return append(d, s.shells.describe(ctx, ws)...), nil
}

// log streams a workspace's provisioning events and its log.
func (s *workspacesScreen) log(ws control.Workspace) widget.Stream {
	return func(ctx context.Context, emit func(text.Line)) error {
		entry := func(at time.Time, message text.Span) { emit(text.Fact(at.UTC().Format(time.TimeOnly), message)) }
		return s.events.Watch(ctx, s.me.Actor, ws.ID, control.WatchOptions{Tail: control.DefaultTail}, func(event control.WatchEvent) error {
			if l := event.Log; l != nil {
				entry(l.Time, logTones[strings.ToLower(l.Level)].Span(l.Message))
			} else if p := event.Platform; p != nil {
				entry(p.Time, text.Faint.Span("› "+p.Message))
			}
			return nil
		})
	}
}

func (s *workspacesScreen) showLog(ws control.Workspace) widget.Request {
	return &widget.Sheet{Title: "Logs of " + s.me.nameOf(ws) + ", in UTC", Stream: s.log(ws)}
}

func (s *workspacesScreen) copyCommands(ws control.Workspace) widget.Request {
	return &widget.Clipboard{Title: "Connect to " + s.me.nameOf(ws), Lines: s.me.connectCommands(ws)}
}

// wake discards the progress, since the detail shows the workspace's events.
func (s *workspacesScreen) wake(ws control.Workspace) widget.Request {
	return widget.Do("Waking "+s.me.nameOf(ws), func(ctx context.Context) (string, error) {
		ws, err := s.workspaces.Start(ctx, s.me.Actor, ws.ID, s.me.visitor(io.Discard))
		return fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase), err
	})
}

func (s *workspacesScreen) stop(ws control.Workspace) widget.Request {
	return widget.Confirm("Stop "+s.me.nameOf(ws)+"?", "Its sessions, terminals and processes end. Its files stay, and the next login wakes it.", "stop",
		func(ctx context.Context) (string, error) {
			ws, err := s.workspaces.Stop(ctx, s.me.Actor, ws.ID)
			return fmt.Sprintf("%s is %s.", s.me.nameOf(ws), ws.Phase), err
		})
}

func (s *workspacesScreen) rebuild(ws control.Workspace) widget.Request {
	return widget.Confirm("Rebuild "+s.me.nameOf(ws)+"?", "Its sessions and processes end, and it restarts with the checkout's current devcontainer.json. The checkout and home stay; packages and other changes outside them are discarded.", "rebuild",
		func(ctx context.Context) (string, error) {
			_, err := s.workspaces.Rebuild(ctx, s.me.Actor, ws.ID, s.me.visitor(io.Discard))
			return "Rebuilt " + s.me.nameOf(ws) + ".", err
		})
}

func (s *workspacesScreen) delete(ws control.Workspace) widget.Request {
	question := widget.Confirm("Delete "+s.me.nameOf(ws)+"?", "Its checkout and home folder are deleted permanently.", "delete",
		func(ctx context.Context) (string, error) {
			return "Deleted " + s.me.nameOf(ws) + ".", s.workspaces.Delete(ctx, s.me.Actor, ws.ID)
		})
	question.Check = func(ctx context.Context) (string, error) { return s.workspaces.UnsavedWork(ctx, s.me.Actor, ws.ID) }
	return question
}
