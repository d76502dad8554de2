package menu

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// signal is a writer that only notes that it was written to.
type signal chan struct{}

func (s signal) Write(p []byte) (int, error) {
	select {
	case s <- struct{}{}:
	default:
	}
	return len(p), nil
}

func (m *model) newWorkspace(l *list[control.Workspace]) {
	repo := newPicker("on the git host", "No repos are registered. Type OWNER/NAME for one on the git host, or have an admin add one under Repos.")
	branch := newPicker("new branch", "Type a name for the first branch.")
	branch.remote = true
	f := &form{title: "New workspace", verb: "create"}
	listed := ""
	f.fields = []*field{{
		name: "Repo", editor: repo, help: "A registered repo, or OWNER/NAME on the git host.",
		check: func(name string) error {
			if name == "" || strings.ContainsAny(name, "+ ") {
				return fault.New(fault.Invalid, "choose a repo, or type its name; the branch comes next")
			}
			_, err := target.ParseWorkspace(name)
			return err
		},
	}, {
		name: "Branch", editor: branch, help: "A branch that does not exist is created from the default one.",
		check: func(name string) error {
			_, err := target.ParseWorkspace(joinName(repo.value(), name))
			return err
		},
		entered: func() {
			if name := repo.value(); name != listed || branch.status != nil {
				listed = name
				branch.fill(f, func(ctx context.Context) ([]choice, error) { return m.branchChoices(ctx, name) })
			}
		},
	}}
	f.submit = func() operation {
		if repo.value() != listed { // Ctrl-S before the branches: the default one
			return m.create(l, repo.value())
		}
		return m.create(l, joinName(repo.value(), branch.value()))
	}
	m.ask(f)
	repo.fill(f, func(context.Context) (choices []choice, err error) {
		repos, err := m.Control.Repos.List(m.Actor)
		for _, r := range repos {
			choices = append(choices, choice{r.Name, r.URL})
		}
		return choices, err
	})
}

func joinName(repo, branch string) string {
	if branch == "" {
		return repo
	}
	return repo + "+" + branch
}

func (m *model) branchChoices(ctx context.Context, repo string) ([]choice, error) {
	offered, err := m.Control.Branches(ctx, m.Actor, repo, m.Agent)
	if err != nil {
		return nil, err
	}
	choices := []choice{{offered.Default, "default"}}
	for _, name := range slices.Sorted(slices.Values(offered.Names)) {
		if name != offered.Default {
			choices = append(choices, choice{value: name})
		}
	}
	return choices, nil
}

// create holds the form only until provisioning has begun. From then on there is a row to watch, and the end is a notice.
func (m *model) create(l *list[control.Workspace], name string) operation {
	wanted, _ := target.ParseWorkspace(name) // the form has checked it
	l.filter, l.want = "", func(ws control.Workspace) bool {
		return m.owns(ws) && strings.EqualFold(ws.Repo, wanted.Repo) && (ws.Branch == wanted.Branch || wanted.Branch == "" && ws.Default)
	}
	begun, refused := make(signal, 1), make(chan error, 1)
	job(m.ctx, m, func(ctx context.Context) (control.Workspace, error) {
		return m.Control.StartWorkspace(ctx, m.Actor, name, workspace.Visitor{Progress: begun, Agent: m.Agent})
	}, func(ws control.Workspace, err error) {
		refused <- err
		m.report(ws.Name()+" is ready. Press enter for its shell.", err)
	})
	return func(ctx context.Context) (string, error) {
		select {
		case err := <-refused:
			return "", err
		case <-begun:
			return "", nil
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}
