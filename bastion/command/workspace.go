package command

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type workspaceCommands struct {
	List        workspaceList        `cmd:"" help:"List your workspaces; for an admin, everyone's."`
	Show        workspaceShow        `cmd:"" help:"Show one workspace."`
	Start       workspaceStart       `cmd:"" help:"Create or wake a workspace without entering it."`
	Stop        workspaceStop        `cmd:"" help:"Put a workspace to sleep; its files stay."`
	Logs        workspaceLogs        `cmd:"" help:"Show what a workspace's supervisor has logged."`
	Watch       workspaceWatch       `cmd:"" help:"Follow a workspace's status, events and log."`
	Attach      workspaceAttach      `cmd:"" help:"Open or return to a terminal that survives its connection (with ssh -t)."`
	Terminals   workspaceTerminals   `cmd:"" help:"List a workspace's named terminals."`
	Rebuild     workspaceRebuild     `cmd:"" help:"Start again from the image and devcontainer.json; the checkout and home stay."`
	Environment workspaceEnvironment `cmd:"" help:"Show which parts of devcontainer.json were applied, and which were ignored."`
	Delete      workspaceDelete      `cmd:"" help:"Delete a workspace with its checkout and home."`
}

// workspaceArg is embedded by every verb that takes W.
type workspaceArg struct {
	Workspace string `arg:"" name:"W" help:"[USER+]REPO[+BRANCH], or an id."`
}

// lookTimeout bounds a look at what a sandbox is doing, before a question.
const lookTimeout = 5 * time.Second

// workspaceWord names a workspace in a suggested command: as it was typed, or by its id where that would need quotes.
func workspaceWord(typed, id string) string {
	if plain.ShellWord(typed) == typed {
		return typed
	}
	return id
}

var workspaceColumns = []column[control.Workspace]{
	{"ID", func(w control.Workspace) string { return w.ID }},
	{"USER", func(w control.Workspace) string { return w.User }},
	{"REPO", func(w control.Workspace) string { return w.Repo }},
	{"BRANCH", func(w control.Workspace) string { return w.Branch }},
	{"PHASE", func(w control.Workspace) string { return string(w.Phase) }},
	{"SESSIONS", func(w control.Workspace) string { return strconv.Itoa(w.Sessions) }},
	{"CREATED", func(w control.Workspace) string { return plain.Ago(w.Created) }},
	{"CHECKED-OUT", func(w control.Workspace) string { return w.CheckedOut }},
}

type workspaceList struct {
	Mine bool `help:"Only your own, even for an admin."`
	All  bool `hidden:""` // what an admin gets anyway, and what many will type
}

func (l workspaceList) Run(call *Call) error {
	workspaces, err := call.Control.Workspaces.List(call.Actor, !l.Mine, control.Whole)
	if err != nil {
		return err
	}
	return list(call, workspaces, workspaceColumns, "no workspaces yet; make one with: ssh "+call.destination(call.Actor.User+"+REPO"))
}

type workspaceShow struct{ workspaceArg }

func (s workspaceShow) Run(call *Call) error {
	ws, err := call.Control.Workspaces.Get(call.Actor, strings.TrimSuffix(s.Workspace, control.AgentSuffix))
	if err != nil {
		return err
	}
	return show(call, ws, slices.Concat(workspaceColumns, []column[control.Workspace]{
		{"LAST USED", func(w control.Workspace) string { return stamp(w.LastUsed) }},
		{"URL", func(w control.Workspace) string { return w.URL }},
		{"REASON", func(w control.Workspace) string { return w.Reason }},
		{"LOGIN", func(w control.Workspace) string {
			if w.SetAside() {
				return "none until `user transfer " + w.User + " USER`"
			}
			return "ssh " + call.destination(w.Login())
		}},
	}))
}

type workspaceStart struct{ workspaceArg }

func (s workspaceStart) Run(ctx context.Context, call *Call) error {
	ws, err := call.Control.Workspaces.Start(ctx, call.Actor, s.Workspace, call.visitor())
	if err != nil {
		return err
	}
	return done(call, ws, fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase))
}

type workspaceStop struct {
	workspaceArg
	question
}

func (s workspaceStop) Run(ctx context.Context, call *Call) error {
	if s.asks(call) {
		ws, err := call.Control.Workspaces.Get(call.Actor, s.Workspace)
		if err != nil {
			return err
		}
		if work := workUnderWay(ctx, call, ws); len(work) > 0 {
			if err := s.ask(call, "stop "+ws.Name()+", and end "+strings.Join(work, " and ")); err != nil {
				return err
			}
		}
	}
	ws, err := call.Control.Workspaces.Stop(ctx, call.Actor, s.Workspace)
	if err != nil {
		return err
	}
	return done(call, ws, fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase))
}

// workUnderWay names what a stop would interrupt. A sandbox that does not answer soon has none, since it needs the stop.
func workUnderWay(ctx context.Context, call *Call, ws control.Workspace) (work []string) {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	terminals, _ := call.Control.Terminals.List(ctx, call.Actor, ws.ID)
	for _, t := range terminals {
		if t.Busy {
			work = append(work, fmt.Sprintf("the terminal %s (which runs %.60s)", t.Name, t.Command))
		}
	}
	if agentWorks(ctx, call, ws.ID) {
		work = append(work, "the agent's work")
	}
	if ws.Sessions > 0 {
		work = append(work, "its sessions")
	}
	return work
}

func agentWorks(ctx context.Context, call *Call, workspace string) bool {
	ctx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	agent, _ := call.Control.Agents.Get(ctx, call.Actor, workspace)
	return agent.State == "working"
}

type workspaceDelete struct {
	workspaceArg
	confirmation
}

func (d workspaceDelete) Run(ctx context.Context, call *Call) error {
	ws, err := call.Control.Workspaces.Get(call.Actor, d.Workspace)
	if err != nil {
		return err
	}
	// By id from here on, so that what is deleted is what was described.
	loss, err := call.Control.Workspaces.UnsavedWork(ctx, call.Actor, ws.ID)
	if err != nil {
		return err
	} else if loss != "" {
		call.note("warning: %s", loss)
	}
	if err := d.confirm(call, fmt.Sprintf("delete %s's workspace %s with its checkout and home", ws.User, ws.Name())); err != nil {
		return err
	}
	if err := call.Control.Workspaces.Delete(ctx, call.Actor, ws.ID); err != nil {
		return err
	}
	ws.Phase = control.PhaseDeleting
	return done(call, ws, "Deleted "+ws.Name()+".")
}
