package control

import (
	"context"
	"io"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/sandbox/workspace/agent"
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
	agents    *agent.Agents
	lister    *repo.Lister
	access    *access.Loader
	finder    *finder
	connector *connector
	inference *Inference
	recorder  *recorder
}

// Agent describes a workspace's agent side. All but Workspace and State is reported by the sandbox, and is not trusted.
type Agent struct {
	Workspace string `json:"workspace"`
	// State is off, sleeping, starting, idle, working or error.
	State    string `json:"state"`
	Reason   string `json:"reason"`   // in state error
	Restarts int    `json:"restarts"` // of opencode's server, since the side started
	// Run is the latest unattended work, or nil.
	Run *protocol.AgentRun `json:"run"`
	// Joinable is set by Run if Attach has a conversation to open. Only opencode keeps one.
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
	status, ready, err := a.agents.Status(ctx, ws.ID)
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
		return Agent{}, errForceCommand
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
	if err := a.agents.Apply(ctx, ws.ID); err != nil {
		if !ws.Agent && ctx.Err() == nil {
			_, _ = a.Stop(ctx, actor, ws.ID) // so that it is not tried at every wake
		}
		return Agent{}, err
	}
	status, err := a.agents.Run(ctx, ws, visitor, job)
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
	return Agent{Workspace: ws.ID, State: "off"}, a.agents.Apply(ctx, ws.ID)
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
	case route.API == "" && a.agents.Command == "" && visitor.Progress != nil:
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
	agent.Joinable = a.agents.Command == ""
	return agent, a.recorder.record(actor, change{action: "agent run", workspace: ws.ID, target: ws.Name()})
}
