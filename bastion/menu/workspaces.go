package menu

import (
	"context"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

var phases = map[store.Phase]span{
	store.Provisioning: {"◐", warn}, store.Ready: {"●", good}, store.Sleeping: {"○", faint}, store.Failed: {"✗", bad}, store.Deleting: {"◌", faint},
}

func phaseOf(ws control.Workspace) span {
	mark := phases[ws.Phase]
	return span{mark.text + " " + string(ws.Phase), mark.tone}
}

func (m *model) owns(ws control.Workspace) bool { return ws.User == m.me.User }

// nameOf names the owner too, if that is someone else.
func (m *model) nameOf(ws control.Workspace) string {
	if m.owns(ws) {
		return ws.Name()
	}
	return ws.User + "+" + ws.Name()
}

// visibleWorkspaces puts an admin's own first.
func (m *model) visibleWorkspaces() ([]control.Workspace, error) {
	all, err := m.Control.Workspaces.List(m.Actor, true, control.Whole)
	// They come by user, so the own ones are together.
	first := slices.IndexFunc(all, m.owns)
	if first <= 0 {
		return all, err
	}
	end := first
	for end < len(all) && m.owns(all[end]) {
		end++
	}
	return slices.Concat(all[first:end], all[:first], all[end:]), err
}

// maxLookups is how many of others' workspaces are read one by one, before the whole list is cheaper.
const maxLookups = 1000

// workspaceNames maps the ids of the user's own workspaces to names, and those of ids that they can see.
func (m *model) workspaceNames(ids []string) (map[string]string, error) {
	slices.Sort(ids)
	ids = slices.Compact(ids)
	known, err := m.Control.Workspaces.List(m.Actor, len(ids) > maxLookups, control.Whole)
	names := map[string]string{}
	note := func(ws control.Workspace) {
		names[ws.ID], names[ws.ID+control.AgentSuffix] = m.nameOf(ws), m.nameOf(ws)+control.AgentSuffix
	}
	for _, ws := range known {
		note(ws)
	}
	for _, id := range ids {
		if names[id] == "" && id != "" && len(ids) <= maxLookups {
			if ws, gone := m.Control.Workspace(m.Actor, id); gone == nil {
				note(ws)
			}
		}
	}
	return names, err
}

// ownWorkspaces loads a picker.
func (m *model) ownWorkspaces(context.Context) (choices []choice, err error) {
	own, err := m.Control.Workspaces.List(m.Actor, false, control.Whole)
	for _, ws := range own {
		choices = append(choices, choice{ws.Name(), string(ws.Phase)})
	}
	return choices, err
}

func (m *model) workspaces() *list[control.Workspace] {
	type ws = control.Workspace
	l := &list[ws]{
		m: m, name: "Workspaces", load: m.visibleWorkspaces, id: func(w ws) string { return w.ID },
		columns: []column[ws]{
			{title: "REPO", cell: func(w ws) span { return span{w.Repo, strong} }},
			{title: "BRANCH", cell: func(w ws) span { return text(w.Branch) }},
			{title: "PHASE", cell: phaseOf},
			{title: "SESSIONS", cell: func(w ws) span { return number(w.Sessions) }, optional: true},
			{title: "USED", cell: func(w ws) span { return ago(w.LastUsed) }, optional: true},
			{title: "ID", cell: func(w ws) span { return span{w.ID, faint} }, optional: true},
		},
		empty: doc{
			say(strong, "No workspaces yet"), nil,
			press("n", "to make one from a repo and a branch."),
			say(faint, "Or log in to it, which does the same:"),
			say(faint, "%s", m.sshLine(m.me.User+"+REPO")),
		},
		caption: m.nameOf, detailRows: 9,
		sections: []section[ws]{facts(workspaceFacts), facts(m.connectFacts), m.terminalFacts()},
		follow:   m.watch,
	}
	if m.me.Admin {
		l.columns = slices.Insert(l.columns, 2, column[ws]{title: "USER", cell: func(w ws) span { return text(w.User) }})
	}
	awake := func(w ws) bool { return w.Phase == store.Ready || w.Phase == store.Provisioning }
	l.actions = []action[ws]{
		{key: "enter", does: "shell", row: func(w ws) { m.openShell(w, "") }, offered: m.owns},
		{key: "n", does: "new", page: func() { m.newWorkspace(l) }},
		{key: "t", does: "terminal", row: m.chooseTerminal, offered: m.owns},
		{key: "l", does: "logs", row: m.showLogs},
		{key: "c", does: "copy", row: m.copyLines, offered: m.owns},
		{key: "p", does: "ports", row: func(w ws) { m.push(m.ports(w)) }},
		{key: "w", does: "wake", row: m.wake, offered: func(w ws) bool { return m.owns(w) && !awake(w) }},
		{key: "s", does: "stop", row: m.stop, offered: awake},
		{key: "d", does: "delete", row: m.deleteWorkspace},
		{key: "b", does: "rebuild", row: m.rebuild, offered: m.owns},
	}
	return l
}

func workspaceFacts(ws control.Workspace) doc {
	d := doc{fact("phase", phaseOf(ws), span{" · " + ws.ID + " · made " + ago(ws.Created).text, faint})}
	if ws.Agent {
		d = append(d, fact("agent", text("on"), span{" · ] shows its work", faint}))
	}
	if ws.Reason != "" {
		d = append(d, fact("reason", span{ws.Reason, phaseOf(ws).tone}))
	}
	return d
}

func (m *model) wake(ws control.Workspace) {
	m.do("Waking "+ws.Name(), func(ctx context.Context) (string, error) {
		ws, err := m.Control.StartWorkspace(ctx, m.Actor, ws.ID, m.visitor())
		return fmt.Sprintf("%s is %s.", ws.Name(), ws.Phase), err
	})
}

// visitor has no use for progress: the detail shows the workspace's events.
func (m *model) visitor() workspace.Visitor {
	return workspace.Visitor{Progress: signal(nil), Agent: m.Agent}
}

func (m *model) stop(ws control.Workspace) {
	m.confirm("Stop "+m.nameOf(ws)+"?", "Its sessions, terminals and processes end. Its files stay, and the next login wakes it.", "stop",
		func(ctx context.Context) (string, error) {
			ws, err := m.Control.StopWorkspace(ctx, m.Actor, ws.ID)
			return fmt.Sprintf("%s is %s.", m.nameOf(ws), ws.Phase), err
		})
}

func (m *model) rebuild(ws control.Workspace) {
	m.confirm("Rebuild "+m.nameOf(ws)+"?", "Its sessions and processes end, and it starts with the checkout's devcontainer.json as that is now. Its files stay.", "rebuild",
		func(ctx context.Context) (string, error) {
			_, err := m.Control.RebuildWorkspace(ctx, m.Actor, ws.ID, m.visitor())
			return "Rebuilt " + m.nameOf(ws) + ".", err
		})
}

func (m *model) deleteWorkspace(ws control.Workspace) {
	m.confirm("Delete "+m.nameOf(ws)+"?", "Its checkout and home are deleted for good.", "delete",
		func(ctx context.Context) (string, error) {
			return "Deleted " + m.nameOf(ws) + ".", m.Control.DeleteWorkspace(ctx, m.Actor, ws.ID)
		},
	).check(func(ctx context.Context) (string, error) { return m.Control.Loss(ctx, m.Actor, ws.ID) })
}
