package screen

import (
	"context"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type reposScreen struct {
	*widget.List[control.Repo]
	repos *control.Repos
	me    Viewer
}

// NewRepos returns the screen of the registered repos.
func NewRepos(c *control.Control, me Viewer) widget.Page {
	type repo = control.Repo
	s := &reposScreen{repos: c.Repos, me: me}
	s.List = &widget.List[repo]{
		Name: "Repos", ID: func(r repo) string { return r.Name },
		Load: func(context.Context) ([]repo, error) { return s.repos.List(me.Actor) },
		Columns: []widget.Column[repo]{
			{Title: "NAME", Cell: func(r repo) text.Span { return text.Strong.Span(r.Name) }},
			{Title: "URL", Cell: func(r repo) text.Span { return text.Plain(r.URL) }},
			{Title: "WRITABLE", Optional: true, Cell: func(r repo) text.Span {
				if !isPath(r.URL) {
					return text.Span{} // its own server decides
				}
				return text.YesNo(r.Writable)
			}},
		},
		Empty: text.Doc{
			text.Strong.Linef("No repos are registered"), nil, text.Press("n", "to give one a short name. Everyone can then open it with:"),
			text.Faint.Linef("%s", me.sshCommand("USER+NAME")),
		},
		Actions: []widget.Action[repo]{{Key: "n", Help: "new", Page: s.add}, {Key: "d", Help: "remove", Row: s.remove}},
	}
	return s
}

func isPath(url string) bool { return strings.HasPrefix(url, "/") }

func (s *reposScreen) add() widget.Request {
	name, url, writable := widget.NewInput("", "api"), widget.NewInput("", "https://git.example.com/team/api.git"), widget.NewToggle(false)
	return &widget.Form{
		Title: "New repo", Verb: "register",
		Fields: []*widget.Field{
			{Name: "Name", Editor: name, Check: control.CheckRepoName, Help: "What users type after the +."},
			{Name: "URL", Editor: url, Check: control.CheckRepoURL, Help: "An HTTP(S) or SSH URL, or an absolute path on the gateway's machine."},
			{Name: "Writable", Editor: writable, Hidden: func() bool { return !isPath(url.Value()) }, Help: "Accept pushes to the path."},
		},
		Ask: func() string { return "Every user can open " + name.Value() + "." },
		Submit: func() widget.Operation {
			want := control.Repo{Name: name.Value(), URL: url.Value(), Writable: writable.On() && isPath(url.Value())}
			s.SelectNew()
			return func(ctx context.Context) (string, error) {
				added, err := s.repos.Add(ctx, s.me.Actor, want)
				return "Registered " + added.Name + ". Open it with: " + s.me.sshCommand(s.me.User+"+"+added.Name), err
			}
		},
	}
}

func (s *reposScreen) remove(r control.Repo) widget.Request {
	return widget.Confirm("Unregister the repo "+r.Name+"?", "No user can open it by that name any more. Its workspaces are kept. If it is a path or a private repo, they can no longer reach it.", "unregister",
		func(context.Context) (string, error) {
			_, err := s.repos.Remove(s.me.Actor, r.Name)
			return "Unregistered " + r.Name + ".", err
		})
}
