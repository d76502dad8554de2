package screen

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/tty"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// agent is a workspace, with the status that its agent side reports.
type agent struct {
	ws control.Workspace
	control.Agent
}

var agentMarks = map[string]text.Span{
	"off": text.Faint.Span("·"), "on": text.Faint.Span("●"), "sleeping": text.Faint.Span("○"), "starting": text.Warn.Span("◐"),
	"idle": text.Good.Span("●"), "working": text.Accent.Span("▶"), "error": text.Bad.Span("✗"),
}

func (a agent) state() text.Span {
	mark := agentMarks[a.State]
	return mark.Tone.Span(mark.Text + " " + a.State)
}

func (a agent) run() text.Span {
	switch {
	case a.Run == nil:
		return text.Span{}
	case a.Run.ExitStatus != 0:
		return text.Bad.Span(fmt.Sprintf("%s, status %d", a.Run.State, a.Run.ExitStatus))
	}
	return text.Plain(a.Run.State)
}

func (a agent) task() text.Span {
	if a.Run == nil {
		return text.Span{}
	}
	return text.Plain(a.Run.Task)
}

type agentsScreen struct {
	*widget.List[agent]
	agents    *control.Agents
	directory directory
	terminal  *tty.Terminal
	me        Viewer
}

// NewAgents returns the screen of each workspace's agent side. Its shells run on terminal.
func NewAgents(c *control.Control, me Viewer, terminal *tty.Terminal) widget.Page {
	s := &agentsScreen{agents: c.Agents, directory: directory{c.Workspaces, me}, terminal: terminal, me: me}
	mine := func(a agent) bool { return me.owns(a.ws) }
	mineAndOn := func(a agent) bool { return mine(a) && a.ws.Agent }
	s.List = &widget.List[agent]{
		Name: "Agents", Load: s.load, Polled: true, ID: func(a agent) string { return a.ws.ID },
		Columns: []widget.Column[agent]{
			{Title: "WORKSPACE", Cell: func(a agent) text.Span { return text.Strong.Span(me.nameOf(a.ws)) }},
			{Title: "AGENT", Cell: agent.state},
			{Title: "RUN", Cell: agent.run},
			{Title: "TASK", Cell: agent.task},
		},
		Empty: text.Doc{
			text.Strong.Linef("No workspaces yet"), nil,
			text.Normal.Linef("Each one can have a coding agent, in a sandbox of its own."), text.Press("[", "and then n to create one."),
		},
		Detail: widget.Detail[agent]{Title: func(a agent) string { return "The agent of " + me.nameOf(a.ws) }, Height: 6, Load: s.describe},
		Actions: []widget.Action[agent]{
			{Key: "r", Help: "task", Row: s.runTask, When: mine},
			{Key: "i", Help: "issue", Row: s.runIssue, When: mine},
			{Key: "enter", Help: "join", Row: func(a agent) widget.Request { return s.join(a, "leaving opencode", c.Agents.Attach) }, When: mineAndOn},
			{Key: "l", Help: "log", Row: s.showLog, When: mineAndOn},
			{Key: "t", Help: "shell", Row: func(a agent) widget.Request { return s.join(a, "exit", c.Agents.Exec) }, When: mineAndOn},
			{Key: "w", Help: "start", Row: s.start, When: func(a agent) bool { return mine(a) && !a.ws.Agent }},
			{Key: "s", Help: "stop", Row: s.stop, When: func(a agent) bool { return a.ws.Agent }},
		},
	}
	return s
}

func (s *agentsScreen) status(ctx context.Context, ws control.Workspace) (agent, error) {
	ctx, cancel := context.WithTimeout(ctx, sandboxTimeout)
	defer cancel()
	status, err := s.agents.Get(ctx, s.me.Actor, ws.ID)
	return agent{ws, status}, err
}

// load asks only the viewer's own sandboxes. An admin may see a thousand, and asks one by selecting it.
func (s *agentsScreen) load(ctx context.Context) ([]agent, error) {
	all, err := s.directory.visible(ctx)
	agents := make([]agent, len(all))
	var asking sync.WaitGroup
	for i, ws := range all {
		agents[i] = agent{ws, control.Agent{State: map[bool]string{true: "on", false: "off"}[ws.Agent]}}
		if ws.Agent && s.me.owns(ws) {
			asking.Go(func() {
				if a, err := s.status(ctx, ws); err == nil { // otherwise it has just been deleted
					agents[i] = a
				}
			})
		}
	}
	asking.Wait()
	return agents, err
}

func (s *agentsScreen) describe(ctx context.Context, a agent) (d text.Doc, err error) {
	if a.State == "on" {
		if a, err = s.status(ctx, a.ws); err != nil {
			return nil, err
		}
	}
	d = text.Doc{text.Fact("state", a.state())}
	if a.Reason != "" {
		d = append(d, text.Fact("reason", text.Bad.Span(a.Reason)))
	}
	if a.Restarts > 0 {
		d = append(d, text.Fact("restarts", text.Warn.Span(fmt.Sprint(a.Restarts))))
	}
	if a.Run != nil {
		about := fmt.Sprintf(" · number %d · started %s", a.Run.Number, text.Ago(a.Run.Started).Text)
		return append(d, text.Fact("run", a.run(), text.Faint.Span(about)), text.Fact("task", a.task())), nil
	} else if s.me.owns(a.ws) {
		d = append(d, nil, text.Press("r", "to give it a task. It shares your checkout, and nothing else of yours."))
	}
	return d, nil
}

func (s *agentsScreen) runTask(a agent) widget.Request {
	prompt := &widget.Field{
		Editor: widget.NewTextArea(""), Check: widget.Required("write what the agent should do"),
		Help: "The work goes on after you leave, and keeps the workspace awake.",
	}
	return s.runForm(a, "A task", prompt, func(value string) control.AgentTask { return control.AgentTask{Prompt: value} })
}

func (s *agentsScreen) runIssue(a agent) widget.Request {
	url := &widget.Field{Name: "URL", Editor: widget.NewInput("", ""), Check: widget.Required("paste the issue's URL"), Help: "The URL of a GitHub or GitLab issue."}
	return s.runForm(a, "An issue", url, func(value string) control.AgentTask { return control.AgentTask{Issue: value} })
}

func (s *agentsScreen) runForm(a agent, what string, field *widget.Field, read func(string) control.AgentTask) *widget.Form {
	f := &widget.Form{Title: what + " for the agent of " + s.me.nameOf(a.ws), Verb: "run", Fields: []*widget.Field{field}}
	f.Submit = func() widget.Operation {
		task := read(field.Editor.Value())
		return func(ctx context.Context) (string, error) {
			_, err := s.agents.Run(ctx, s.me.Actor, a.ws.ID, task, s.me.visitor(f.Progress()))
			return "The agent is at work. Press l for its log, or enter to join it.", err
		}
	}
	return f
}

func (s *agentsScreen) start(a agent) widget.Request {
	return widget.Do("Starting the agent side", func(ctx context.Context) (string, error) {
		_, err := s.agents.Start(ctx, s.me.Actor, a.ws.ID, s.me.visitor(io.Discard))
		return "The agent side of " + s.me.nameOf(a.ws) + " is on.", err
	})
}

func (s *agentsScreen) stop(a agent) widget.Request {
	return widget.Confirm("Stop the agent of "+s.me.nameOf(a.ws)+"?", "Its work ends. Its changes to the checkout and its conversations stay.", "stop",
		func(ctx context.Context) (string, error) {
			_, err := s.agents.Stop(ctx, s.me.Actor, a.ws.ID)
			return "The agent side of " + s.me.nameOf(a.ws) + " is off.", err
		})
}

func (s *agentsScreen) showLog(a agent) widget.Request {
	return &widget.Sheet{Title: "The latest run in " + s.me.nameOf(a.ws), Stream: func(ctx context.Context, emit func(text.Line)) error {
		log := widget.NewLineWriter(func(entry string) { emit(text.Line{text.Plain(entry)}) })
		defer log.Flush()
		return s.agents.Log(ctx, s.me.Actor, a.ws.ID, true, io.Discard, log)
	}}
}

func (s *agentsScreen) join(a agent, howToLeave string, run func(context.Context, control.Actor, string, control.AgentSession) (int, error)) widget.Request {
	greeting := "the agent side of " + a.ws.Name() + "; " + howToLeave + " returns to the menu"
	return widget.Exec{
		FailureTitle: "No shell in " + s.me.nameOf(a.ws),
		Command: s.terminal.Shell(greeting, func(ctx context.Context, t control.TerminalSpec) (int, error) {
			return run(ctx, s.me.Actor, a.ws.ID, control.AgentSession{
				Term: t.Term, Size: t.Size, Resize: t.Resize, Stdin: t.Stdin, Stdout: t.Stdout, Progress: t.Visitor.Progress,
			})
		}),
	}
}
