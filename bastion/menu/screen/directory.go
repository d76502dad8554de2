package screen

import (
	"context"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

// maxLookups is how many of other users' workspaces are read one by one. Above that, the whole list is cheaper.
const maxLookups = 1000

// directory lists and names workspaces, for the screens that refer to them.
type directory struct {
	workspaces *control.Workspaces
	me         Viewer
}

func (d directory) own() ([]control.Workspace, error) {
	return d.workspaces.List(d.me.Actor, false, control.Whole)
}

// visible puts an admin's own workspaces first.
func (d directory) visible(context.Context) ([]control.Workspace, error) {
	all, err := d.workspaces.List(d.me.Actor, true, control.Whole)
	// They are sorted by user, so the viewer's are together.
	first := slices.IndexFunc(all, d.me.owns)
	if first <= 0 {
		return all, err
	}
	end := first
	for end < len(all) && d.me.owns(all[end]) {
		end++
	}
	return slices.Concat(all[first:end], all[:first], all[end:]), err
}

// names maps ids to names, for the viewer's own workspaces and for those of ids that they can see.
func (d directory) names(ids []string) (map[string]string, error) {
	slices.Sort(ids)
	ids = slices.Compact(ids)
	known, err := d.workspaces.List(d.me.Actor, len(ids) > maxLookups, control.Whole)
	names := map[string]string{}
	add := func(ws control.Workspace) {
		names[ws.ID], names[ws.ID+control.AgentSuffix] = d.me.nameOf(ws), d.me.nameOf(ws)+control.AgentSuffix
	}
	for _, ws := range known {
		add(ws)
	}
	for _, id := range ids {
		if names[id] == "" && id != "" && len(ids) <= maxLookups {
			if ws, gone := d.workspaces.Get(d.me.Actor, id); gone == nil {
				add(ws)
			}
		}
	}
	return names, err
}

// picker offers the viewer's own workspaces.
func (d directory) picker() *widget.Picker {
	return &widget.Picker{Empty: "You have no workspaces yet.", Load: func(context.Context) (choices []widget.Choice, err error) {
		own, err := d.own()
		for _, ws := range own {
			choices = append(choices, widget.Choice{Value: ws.Name(), Note: string(ws.Phase)})
		}
		return choices, err
	}}
}

// scope is what a policy or a setting applies to: a workspace, its agent side, or the whole gateway.
type scope struct {
	id, name string
	about    text.Span
}

// scopeList is the start of a screen that has a row for each scope.
func (d directory) scopeList(name string, agentSides bool) *widget.List[scope] {
	return &widget.List[scope]{
		Name: name, ID: func(s scope) string { return s.id },
		Load: func(ctx context.Context) (scopes []scope, err error) {
			all, err := d.visible(ctx)
			for _, ws := range all {
				scopes = append(scopes, scope{ws.ID, d.me.nameOf(ws), phaseOf(ws)})
				if agentSides && ws.Agent {
					scopes = append(scopes, scope{ws.ID + control.AgentSuffix, d.me.nameOf(ws) + control.AgentSuffix, text.Faint.Span("its agent side")})
				}
			}
			global := scope{control.Global, "global", text.Faint.Span("overrides every workspace's")}
			if d.me.Admin {
				return slices.Insert(scopes, 0, global), err
			}
			return append(scopes, global), err
		},
		Columns: []widget.Column[scope]{
			{Title: "FOR", Cell: func(s scope) text.Span { return text.Strong.Span(s.name) }},
			{Cell: func(s scope) text.Span { return s.about }},
		},
		Detail: widget.Detail[scope]{Title: func(s scope) string { return s.name }},
	}
}
