package command

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/internal/textfile"
)

type agentCommands struct {
	Start  agentStart  `cmd:"" help:"Add the agent side to a workspace."`
	Stop   agentStop   `cmd:"" help:"Stop the agent side and its work; its home folder is kept."`
	Status agentStatus `cmd:"" help:"Show what the agent is doing."`
	Run    agentRun    `cmd:"" help:"Give the agent a task, which runs in the background."`
	Logs   agentLogs   `cmd:"" help:"Print the output of the latest run."`
	Attach agentAttach `cmd:"" help:"Join the agent's conversation, with ssh -t."`
	Exec   agentExec   `cmd:"" help:"Run a command on the agent side: agent exec W -- COMMAND."`
}

// freeText matches the verbs whose last part is for a shell or a model, and so must not be split into words:
// an apostrophe in a task is no quote, and `agent exec W -- a | b` works as it does with ssh.
var freeText = regexp.MustCompile(`(?s)^(\s*agent\s+exec\s+[^\s-]\S*)\s+(?:--\s+)?([^\s-].*)$` +
	`|^(\s*agent\s+run` + runFlags + `\s+[^\s-]\S*` + runFlags + `)\s+([^\s"'-].*?)(` + runFlags + `)\s*$`)

const runFlags = `(?:\s+--json|\s+--issue[=\s]\s*\S+)*`

// cutFreeText returns the line without its free text, and that text.
func cutFreeText(line string) (words, text string) {
	if parts := freeText.FindStringSubmatch(line); parts != nil {
		return parts[1] + parts[3] + parts[5], parts[2] + parts[4]
	}
	return line, ""
}

type agentStart struct {
	workspaceArg
	ignoresYes
}

func (s agentStart) Run(ctx context.Context, call *Call) error {
	agent, err := call.Control.Agents.Start(ctx, call.Actor, s.Workspace, call.visitor())
	if err != nil {
		return err
	} else if agent.Reason != "" {
		call.note("warning: %s", agent.Reason)
		return done(call, agent, "The agent side is on, but only `agent exec` works there for now.")
	}
	return done(call, agent, fmt.Sprintf("The agent side is on. Give it work with `agent run %s TASK`.", workspaceWord(s.Workspace, agent.Workspace)))
}

type agentStop struct {
	workspaceArg
	question
}

func (s agentStop) Run(ctx context.Context, call *Call) error {
	if s.asks(call) && agentWorks(ctx, call, s.Workspace) {
		if err := s.ask(call, "end the agent's work in "+s.Workspace); err != nil {
			return err
		}
	}
	agent, err := call.Control.Agents.Stop(ctx, call.Actor, s.Workspace)
	if err != nil {
		return err
	}
	return done(call, agent, "The agent side is off.")
}

type agentStatus struct{ workspaceArg }

func (s agentStatus) Run(ctx context.Context, call *Call) error {
	agent, err := call.Control.Agents.Get(ctx, call.Actor, s.Workspace)
	if err != nil {
		return err
	}
	fields := []column[control.Agent]{
		{"STATE", func(a control.Agent) string { return a.State }},
		{"REASON", func(a control.Agent) string { return a.Reason }},
		{"RESTARTS", func(a control.Agent) string { return fmt.Sprint(a.Restarts) }},
	}
	if agent.Run != nil {
		fields = append(fields, []column[control.Agent]{
			{"RUN", func(a control.Agent) string {
				return fmt.Sprintf("%d, %s, started %s", a.Run.Number, a.Run.State, plain.Ago(a.Run.Started))
			}},
			{"TASK", func(a control.Agent) string { return a.Run.Task }},
		}...)
	}
	return show(call, agent, fields)
}

type agentRun struct {
	workspaceArg
	Task  []string `arg:"" optional:"" name:"TASK" help:"What to do (default: stdin)."`
	Issue string   `placeholder:"URL" help:"Work on this GitHub or GitLab issue."`
}

func (r agentRun) Run(ctx context.Context, call *Call) error {
	task := control.AgentTask{Prompt: cmp.Or(call.freeText, strings.Join(r.Task, " ")), Issue: r.Issue}
	if task == (control.AgentTask{}) || task.Prompt == "-" {
		file, err := input{what: "the task", limit: 4 * control.MaxPrompt, paragraphs: true}.read(call)
		if err != nil {
			return err
		}
		task.Prompt = textfile.Decode(file)
	}
	agent, err := call.Control.Agents.Run(ctx, call.Actor, r.Workspace, task, call.visitor())
	if err != nil {
		return err
	}
	next := fmt.Sprintf("Follow it with `agent logs %s --follow`", workspaceWord(r.Workspace, agent.Workspace))
	if agent.Joinable {
		next += fmt.Sprintf(", or talk to it with `agent attach %s`", workspaceWord(r.Workspace, agent.Workspace))
	}
	return done(call, agent, "The agent is working. "+next+".")
}

type agentLogs struct {
	workspaceArg
	Follow bool `short:"f" help:"Keep printing until the run ends."`
}

func (l agentLogs) Run(ctx context.Context, call *Call) error {
	if l.Follow {
		call.Endless()
	}
	return call.Control.Agents.Log(ctx, call.Actor, l.Workspace, l.Follow, call.Progress, call.Stdout)
}

func (c *Call) agentSession(command string) control.AgentSession {
	if s := c.Screen; s != nil {
		return control.AgentSession{Command: command, Term: cmp.Or(s.Term, "dumb"), Size: s.Size, Resize: s.Resize, Stdin: s.In, Stdout: s.Out, Progress: c.Progress}
	}
	return control.AgentSession{Command: command, Stdin: c.Stdin, Stdout: c.Stdout, Stderr: c.Stderr, Progress: c.Progress}
}

type agentAttach struct{ workspaceArg }

func (a agentAttach) Run(ctx context.Context, call *Call) error {
	if call.Screen == nil {
		return fault.New(fault.Invalid, "attaching needs a terminal; run: ssh -t %s agent attach W", call.destination(call.Actor.User))
	}
	call.Endless()
	return passStatus(call.Control.Agents.Attach(ctx, call.Actor, a.Workspace, call.agentSession("")))
}

type agentExec struct {
	workspaceArg
	Command []string `arg:"" optional:"" name:"COMMAND" help:"A command for the agent's shell (default: an interactive shell)."`
}

func (e agentExec) Run(ctx context.Context, call *Call) error {
	command := cmp.Or(call.freeText, strings.Join(e.Command, " "))
	if command == "" && call.Screen != nil {
		call.Endless()
	}
	return passStatus(call.Control.Agents.Exec(ctx, call.Actor, e.Workspace, call.agentSession(command)))
}
