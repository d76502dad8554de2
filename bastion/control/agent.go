package control

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// MaxPrompt bounds what the agent is asked to do.
const MaxPrompt = 256 << 10

// useAgent completes "only NAME can".
const useAgent = "use that workspace's agent"

// Agents manages a workspace's agent side and its work.
type Agents struct {
	store     *store.Store
	manager   *workspace.Manager
	lister    *repo.Lister
	access    *access.Loader
	finder    *finder
	connector *connector
	inference *Inference
	recorder  *recorder
}

// Agent describes a workspace's agent side. All but Workspace and State is that side's own claim.
type Agent struct {
	Workspace string `json:"workspace"`
	// State is off, sleeping, starting, idle, working or error.
	State    string `json:"state"`
	Reason   string `json:"reason"`   // in state error
	Restarts int    `json:"restarts"` // of opencode's server, since the side started
	// Run is the latest unattended work, or nil.
	Run *protocol.AgentRun `json:"run"`
	// Joinable is Run's word that Attach has a conversation to open. Only opencode keeps one.
	Joinable bool `json:"-"`
}

func describeAgent(ws store.Workspace, status protocol.AgentStatus) Agent {
	agent := Agent{Workspace: ws.ID, State: "idle", Restarts: status.Server.Restarts}
	if status.Run.Number != 0 {
		agent.Run = &status.Run
	}
	switch {
	case status.Server.State == protocol.ServerFailed:
		agent.State, agent.Reason = "error", status.Server.Problem
	case status.Busy:
		agent.State = "working"
	case status.Server.State == protocol.ServerStarting:
		agent.State = "starting"
	}
	return agent
}

// Get describes the agent side without waking it.
func (a *Agents) Get(ctx context.Context, actor Actor, ref string) (Agent, error) {
	ws, err := a.finder.find(actor, ref)
	if err != nil {
		return Agent{}, err
	}
	status, ready, err := a.manager.AgentStatus(ctx, ws.ID)
	agent := Agent{Workspace: ws.ID, State: "starting"}
	switch {
	case !ws.Agent:
		agent.State = "off"
	case err != nil:
		agent.State, agent.Reason = "error", fault.Message(err)
	case ready:
		if agent = describeAgent(ws, status); agent.Run != nil && ws.Owner != actor.User {
			agent.Run.Task = "" // an admin manages workspaces, and does not read what is in them
		}
	case ws.Phase != store.Ready && ws.Phase != store.Provisioning:
		agent.State = "sleeping"
	}
	return agent, nil
}

func (a *Agents) setEnabled(actor Actor, id string, on bool) error {
	return a.recorder.change(actor, func(tx store.Tx) (change, error) {
		ws, err := tx.Workspaces().Get(id)
		if err != nil || ws.Agent == on {
			return change{}, stillExists(tx, personScope(id))
		}
		ws.Agent = on
		action := map[bool]string{true: "agent start", false: "agent stop"}[on]
		return change{action: action, workspace: id, target: ws.Name(), egress: true}, tx.Workspaces().Put(ws)
	})
}

// start creates or wakes the actor's own workspace, turns its agent side on, and starts job unless that is nil.
func (a *Agents) start(ctx context.Context, actor Actor, ref string, visitor workspace.Visitor, job *protocol.AgentJob) (Agent, error) {
	if actor.Permits.ForceCommand != "" {
		return Agent{}, errForced
	}
	ws, err := a.finder.locateOwn(ctx, actor, ref, useAgent, visitor)
	if err != nil {
		return Agent{}, err
	}
	lease, err := a.manager.Enter(ctx, ws, visitor)
	if err != nil {
		return Agent{}, err
	}
	defer func() { lease.Release(time.Now()) }()
	if err := a.setEnabled(actor, ws.ID, true); err != nil {
		return Agent{}, err
	}
	if err := a.manager.ApplyAgent(ctx, ws.ID); err != nil {
		if !ws.Agent && ctx.Err() == nil {
			_, _ = a.Stop(ctx, actor, ws.ID) // so that it is not tried at every wake
		}
		return Agent{}, err
	}
	status, err := a.manager.AskAgent(ctx, ws, visitor, job)
	return describeAgent(ws, status), err
}

// Start adds the agent side, from now on and at every wake. It disturbs nothing on the person side.
func (a *Agents) Start(ctx context.Context, actor Actor, ref string, visitor Visitor) (Agent, error) {
	return a.start(ctx, actor, ref, visitor, nil)
}

// Stop ends the agent side and its work. Its home, with the conversations, stays.
func (a *Agents) Stop(ctx context.Context, actor Actor, ref string) (Agent, error) {
	ws, err := a.finder.find(actor, ref)
	if err == nil {
		err = a.setEnabled(actor, ws.ID, false)
	}
	if err != nil {
		return Agent{}, err
	}
	return Agent{Workspace: ws.ID, State: "off"}, a.manager.ApplyAgent(ctx, ws.ID)
}

// AgentTask is a prompt, an issue's URL, or both.
type AgentTask struct{ Prompt, Issue string }

// Run starts unattended work, which keeps the workspace awake until it ends.
func (a *Agents) Run(ctx context.Context, actor Actor, ref string, task AgentTask, visitor Visitor) (Agent, error) {
	ws, err := a.finder.locateOwn(ctx, actor, ref, useAgent, visitor)
	if err != nil {
		return Agent{}, err
	}
	route, err := a.inference.Route(actor)
	prompt := strings.TrimSpace(task.Prompt)
	switch {
	case err != nil:
		return Agent{}, err
	case prompt == "" && task.Issue == "":
		return Agent{}, fault.New(fault.Invalid, "no task was given; give a task in quotes, on stdin, or as --issue URL")
	case len(prompt) > MaxPrompt:
		return Agent{}, fault.New(fault.Limit, "the task is longer than %d KiB; put the detail in a file in the checkout, and name that", MaxPrompt>>10)
	case route.API == "" && a.manager.Agent.Command == "" && visitor.Progress != nil:
		_, _ = io.WriteString(visitor.Progress, "postern: warning: no inference route is set, so the agent works only if it is configured with its own model\n")
	}
	if task.Issue != "" {
		issue, err := a.readIssue(ctx, ws, task.Issue)
		if err != nil {
			return Agent{}, err
		}
		prompt = strings.TrimSpace(prompt + "\n\n" + issue)
	}
	agent, err := a.start(ctx, actor, ref, visitor, &protocol.AgentJob{Prompt: prompt})
	if err != nil {
		return Agent{}, err
	}
	agent.Joinable = a.manager.Agent.Command == ""
	return agent, a.recorder.record(actor, change{action: "agent run", workspace: ws.ID, target: ws.Name()})
}

// openSession opens a session on the agent side, which is never lent the user's SSH agent.
func (a *Agents) openSession(ctx context.Context, actor Actor, ref, purpose string, progress io.Writer, task bool) (*visit, error) {
	ws, err := a.finder.findOwn(actor, ref, useAgent)
	switch {
	case err != nil:
		return nil, err
	case actor.Permits.ForceCommand != "":
		return nil, errForced
	case !ws.Agent:
		return nil, workspace.ErrAgentOff
	}
	return a.connector.open(ctx, actor, ws, purpose, workspace.Visitor{Progress: progress, AgentSide: true}, protocol.Session{Task: task, Retry: true})
}

// Log copies the latest run's output to out, as text that is safe for a terminal.
func (a *Agents) Log(ctx context.Context, actor Actor, ref string, follow bool, progress, out io.Writer) error {
	v, err := a.openSession(ctx, actor, ref, "agent logs", progress, true)
	if err != nil {
		return err
	}
	defer v.leave()
	v.Stdout = plain.Uncoloured(out)
	if err := v.Start(map[bool]string{false: protocol.AgentLogTask, true: protocol.AgentFollowTask}[follow]); err != nil {
		return v.explain(err)
	}
	_, err = v.wait()
	return err
}

// AgentSession is a program to run on the agent side, with the client's streams.
type AgentSession struct {
	// Command is for the agent's shell; if empty, that is a login shell.
	Command string
	// Term is empty if the client has no terminal. With one, Stderr is not used.
	Term                     string
	Size                     WindowSize
	Resize                   <-chan WindowSize
	Stdin                    io.Reader
	Stdout, Stderr, Progress io.Writer
}

// Exec runs anything on the agent side, and returns its exit status.
func (a *Agents) Exec(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	return a.runSession(ctx, actor, ref, "agent exec", false, session)
}

// Attach opens the agent's latest conversation in opencode's own interface, which runs on the agent side.
func (a *Agents) Attach(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	if _, err := a.finder.findOwn(actor, ref, useAgent); err != nil {
		return 0, err
	} else if a.manager.Agent.Command != "" {
		return 0, fault.New(fault.Invalid, "this gateway's agent is not opencode, so there is no conversation to join; use `agent logs --follow`, or `agent exec` with ssh -t")
	}
	session.Command = protocol.AgentAttachTask
	return a.runSession(ctx, actor, ref, "agent attach", true, session)
}

func (a *Agents) runSession(ctx context.Context, actor Actor, ref, purpose string, task bool, session AgentSession) (int, error) {
	if session.Term != "" && !actor.Permits.PTY {
		return 0, errNoPTY
	}
	v, err := a.openSession(ctx, actor, ref, purpose, session.Progress, task)
	if err != nil {
		return 0, err
	}
	defer v.leave()
	v.Stdout, v.Stderr = session.Stdout, session.Stderr
	stdin, err := v.StdinPipe()
	if err == nil && session.Term != "" {
		err = v.RequestPty(session.Term, max(session.Size.Rows, 1), max(session.Size.Cols, 1), nil)
		go v.follow(session.Resize)
	}
	if err == nil && session.Command == "" {
		err = v.Shell()
	} else if err == nil {
		err = v.Start(session.Command)
	}
	if err != nil {
		return 0, v.explain(err)
	}
	go func() {
		_ = v.feed(stdin, session.Stdin)
		_ = stdin.Close()
	}()
	status, err := v.wait()
	if err != nil && session.Term != "" {
		_, _ = io.WriteString(session.Stdout, protocol.RestoreScreen)
	}
	return status, err
}
