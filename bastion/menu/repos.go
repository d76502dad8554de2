package menu

import (
	"context"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/sandbox/repo"
)

func isPath(url string) bool { return strings.HasPrefix(url, "/") }

func (m *model) repos() page {
	l := &list[control.Repo]{
		m: m, name: "Repos", id: func(r control.Repo) string { return r.Name },
		load: func() ([]control.Repo, error) { return m.Control.Repos.List(m.Actor) },
		columns: []column[control.Repo]{
			{title: "NAME", cell: func(r control.Repo) span { return span{r.Name, strong} }},
			{title: "URL", cell: func(r control.Repo) span { return text(r.URL) }},
			{title: "WRITABLE", optional: true, cell: func(r control.Repo) span {
				if !isPath(r.URL) {
					return span{} // its own server decides
				}
				return yesNo(r.Writable)
			}},
		},
		empty: doc{
			say(strong, "No repos are registered"), nil, press("n", "to give one a short name. Everyone can then open it with:"),
			say(faint, "%s", m.sshLine("USER+NAME")),
		},
	}
	l.actions = []action[control.Repo]{
		{key: "n", does: "new", page: func() { m.newRepo(l) }},
		{key: "d", does: "remove", row: func(r control.Repo) {
			m.confirm("Unregister the repo "+r.Name+"?", "Its workspaces are kept, but lose their way to it if it is a path or private.", "unregister",
				func(context.Context) (string, error) {
					_, err := m.Control.RemoveRepo(m.Actor, r.Name)
					return "Unregistered " + r.Name + ".", err
				})
		}},
	}
	return l
}

func (m *model) newRepo(l *list[control.Repo]) {
	name, url, writable := newEntry("", "api"), newEntry("", "https://git.example.com/team/api.git"), newToggle(false)
	m.ask(&form{
		title: "New repo", verb: "register",
		fields: []*field{
			{name: "Name", editor: name, help: "What users type after the +.", check: func(name string) error {
				_, err := target.RepoName(name)
				return err
			}},
			{name: "URL", editor: url, help: "An HTTP(S) or SSH URL, or an absolute path on the gateway's machine.", check: func(url string) error {
				_, err := repo.Parse(url)
				return err
			}},
			{name: "Writable", editor: writable, hidden: func() bool { return !isPath(url.value()) }, help: "Accept pushes to the path."},
		},
		submit: func() operation {
			want := control.Repo{Name: name.value(), URL: url.value(), Writable: writable.on() && isPath(url.value())}
			l.want = l.newcomer()
			return func(ctx context.Context) (string, error) {
				added, err := m.Control.AddRepo(ctx, m.Actor, want)
				return "Registered " + added.Name + ". Open it with: " + m.sshLine(m.me.User+"+"+added.Name), err
			}
		},
	})
}
