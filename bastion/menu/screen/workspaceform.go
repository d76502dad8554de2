package screen

import (
	"context"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
)

// workspaceForm creates a workspace. It stays open only until provisioning has begun.
// From then on the list has a row to watch, and the end is a notice.
type workspaceForm struct {
	form       *widget.Form
	workspaces *control.Workspaces
	repos      *control.Repos
	me         Viewer
	selectRow  func(func(control.Workspace) bool)

	repo, branch *widget.Picker
	branchesOf   string // the repo whose branches are listed

	begun widget.Signal
	ended chan error
}

func newWorkspaceForm(c *control.Control, me Viewer, selectRow func(func(control.Workspace) bool)) *widget.Form {
	f := &workspaceForm{workspaces: c.Workspaces, repos: c.Repos, me: me, selectRow: selectRow}
	f.repo = &widget.Picker{
		Load: f.loadRepos, Other: "on the git host", IsOther: func(typed string) bool { return strings.ContainsAny(typed, "/~") },
		Empty: "No repos are registered. Type OWNER/NAME for one on the git host, or ask an admin to add one under Repos.",
	}
	f.branch = &widget.Picker{Other: "new branch", Empty: "Type a name for the first branch.", Remote: true}
	f.form = &widget.Form{
		Title: "New workspace", Verb: "create", Submit: f.waitForStart, Submitted: f.start,
		Fields: []*widget.Field{{
			Name: "Repo", Editor: f.repo, Help: "A registered repo, or OWNER/NAME on the git host.",
			Check: func(name string) error {
				if name == "" || strings.ContainsAny(name, "+ ") {
					return fault.New(fault.Invalid, "choose a repo, or type its name; the branch comes next")
				}
				return checkWorkspaceName(name)
			},
		}, {
			Name: "Branch", Editor: f.branch, Help: "A branch that does not exist is created from the default one.", Entered: f.loadBranches,
			Check: func(name string) error { return checkWorkspaceName(joinName(f.repo.Value(), name)) },
		}},
	}
	return f.form
}

func checkWorkspaceName(name string) error {
	_, err := control.ParseWorkspaceName(name)
	return err
}

// isWorkspaceName is false for a single word, which in a picker is more likely part of a name.
func isWorkspaceName(typed string) bool {
	return strings.ContainsAny(typed, "+/~") && checkWorkspaceName(typed) == nil
}

func joinName(repo, branch string) string {
	if branch == "" {
		return repo
	}
	return repo + "+" + branch
}

func (f *workspaceForm) loadRepos(context.Context) (choices []widget.Choice, err error) {
	repos, err := f.repos.List(f.me.Actor)
	for _, r := range repos {
		choices = append(choices, widget.Choice{Value: r.Name, Note: r.URL})
	}
	return choices, err
}

func (f *workspaceForm) loadBranches() widget.Request {
	repo := f.repo.Value()
	if repo == f.branchesOf && f.branch.Loaded() {
		return nil
	}
	f.branchesOf = repo
	return f.form.Fill(f.branch, func(ctx context.Context) ([]widget.Choice, error) {
		branches, err := f.repos.Branches(ctx, f.me.Actor, repo, f.me.Agent)
		if err != nil {
			return nil, err
		}
		choices := []widget.Choice{{Value: branches.Default, Note: "default"}}
		for _, name := range slices.Sorted(slices.Values(branches.Names)) {
			if name != branches.Default {
				choices = append(choices, widget.Choice{Value: name})
			}
		}
		return choices, nil
	})
}

func (f *workspaceForm) waitForStart() widget.Operation {
	begun, ended := widget.NewSignal(), make(chan error, 1)
	f.begun, f.ended = begun, ended
	return func(ctx context.Context) (string, error) {
		select {
		case err := <-ended:
			return "", err
		case <-begun:
			return "", nil
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

func (f *workspaceForm) start() widget.Request {
	name, begun, ended := f.repo.Value(), f.begun, f.ended
	if name == f.branchesOf { // otherwise Ctrl-S came before the branches, and means the default one
		name = joinName(name, f.branch.Value())
	}
	wanted, _ := control.ParseWorkspaceName(name) // the fields have checked it
	f.selectRow(func(ws control.Workspace) bool {
		return f.me.owns(ws) && strings.EqualFold(ws.Repo, wanted.Repo) && (ws.Branch == wanted.Branch || wanted.Branch == "" && ws.Default)
	})
	return widget.Job(func(ctx context.Context) (control.Workspace, error) {
		return f.workspaces.Start(ctx, f.me.Actor, name, f.me.visitor(begun))
	}, func(ws control.Workspace, err error) widget.Request {
		ended <- err
		return widget.Report(ws.Name()+" is ready. Press enter for its shell.", err)
	})
}
