package command

import (
	"context"
	"fmt"

	"github.com/postern-ssh/postern/bastion/control"
)

type repoCommands struct {
	Add    repoAdd    `cmd:"" help:"Register a repo (for admins)."`
	List   repoList   `cmd:"" help:"List registered repos."`
	Remove repoRemove `cmd:"" help:"Unregister a repo (for admins)."`
}

type repoAdd struct {
	Name     string `arg:"" name:"NAME" help:"What users type after the +."`
	URL      string `arg:"" name:"URL" help:"An HTTP(S) or SSH URL, or an absolute path on the gateway's machine."`
	Writable bool   `help:"Accept pushes to a path."`
}

func (a repoAdd) Run(ctx context.Context, call *Call) error {
	added, err := call.Control.Repos.Add(ctx, call.Actor, control.Repo{Name: a.Name, URL: a.URL, Writable: a.Writable})
	if err != nil {
		return err
	}
	login := control.RepoLogin(call.Actor.User, added.Name)
	return done(call, added, fmt.Sprintf("Registered %s. Open it with: ssh %s", added.Name, call.destination(login)))
}

type repoList struct{}

func (repoList) Run(call *Call) error {
	repos, err := call.Control.Repos.List(call.Actor)
	if err != nil {
		return err
	}
	return list(call, repos, []column[control.Repo]{
		{"NAME", func(r control.Repo) string { return r.Name }},
		{"URL", func(r control.Repo) string { return r.URL }},
		{"WRITABLE", func(r control.Repo) string {
			if r.URL[0] != '/' {
				return "" // its own server decides
			}
			return yesNo(r.Writable)
		}},
	}, "no repos are registered; an admin can add one with `repo add NAME URL`")
}

type repoRemove struct {
	Name string `arg:"" name:"NAME"`
	confirmation
}

func (r repoRemove) Run(call *Call) error {
	if err := r.confirm(call, "unregister the repo "+r.Name); err != nil {
		return err
	}
	removed, err := call.Control.Repos.Remove(call.Actor, r.Name)
	if err != nil {
		return err
	}
	return done(call, removed, "Unregistered "+removed.Name+". Its workspaces are kept.")
}
