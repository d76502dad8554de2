package command

import (
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type sessionCommands struct {
	List sessionList `cmd:"" help:"List your other sessions; for an admin, everyone's."`
	Kill sessionKill `cmd:"" help:"End a session."`
}

type sessionList struct{}

func (sessionList) Run(call *Call) error {
	sessions, err := call.Control.Sessions.List(call.Actor)
	if err != nil {
		return err
	}
	return list(call, sessions, []column[control.Session]{
		{"ID", func(s control.Session) string { return s.ID }},
		{"USER", func(s control.Session) string { return s.User }},
		{"WORKSPACE", func(s control.Session) string { return s.Workspace }},
		{"REPO", func(s control.Session) string { return s.Repo }},
		{"BRANCH", func(s control.Session) string { return s.Branch }},
		{"CLIENT", func(s control.Session) string { return s.Client }},
		{"STARTED", func(s control.Session) string { return plain.Ago(s.Started) }},
	}, "no other sessions")
}

type sessionKill struct {
	ID string `arg:"" name:"ID" help:"As session list shows it."`
	question
}

func (k sessionKill) Run(call *Call) error {
	if err := k.ask(call, "end the session "+k.ID+", with the shells and transfers in it"); err != nil {
		return err
	} else if err := call.Control.Sessions.Kill(call.Actor, k.ID); err != nil {
		return err
	}
	return done(call, map[string]string{"id": k.ID}, "Ended the session "+k.ID+".")
}
