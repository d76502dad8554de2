package screen

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type providersScreen struct {
	*widget.List[control.Provider]
	providers *control.Providers
	directory directory
	me        Viewer
}

// NewProviders returns the screen of the providers that the viewer can use.
func NewProviders(c *control.Control, me Viewer) widget.Page {
	type provider = control.Provider
	s := &providersScreen{providers: c.Providers, directory: directory{c.Workspaces, me}, me: me}
	s.List = &widget.List[provider]{
		Name: "Providers", ID: func(p provider) string { return p.Owner + "/" + p.Name },
		Load: func(context.Context) ([]provider, error) { return s.providers.List(me.Actor) },
		Columns: []widget.Column[provider]{
			{Title: "NAME", Cell: func(p provider) text.Span { return text.Strong.Span(p.Name) }},
			{Title: "TYPE", Cell: func(p provider) text.Span { return text.Plain(p.Type) }},
			{Title: "WORKSPACES", Cell: func(p provider) text.Span {
				if p.AutoAttach {
					return text.Plain("all")
				}
				return text.Number(len(p.Workspaces))
			}},
			{Title: "SHARED", Cell: func(p provider) text.Span { return text.YesNo(p.Shared) }, Optional: true},
			{Title: "VARIABLES", Cell: func(p provider) text.Span { return text.Faint.Span(strings.Join(p.Variables, " ")) }, Optional: true},
		},
		Empty: text.Doc{
			text.Strong.Linef("No providers yet"), nil, text.Press("n", "to store an API key or a token."),
			text.Faint.Linef("Sandboxes get a placeholder, so they can use it but not read it."),
		},
		Detail: widget.Detail[provider]{Title: func(p provider) string { return p.Name }, Height: 6, Load: s.describe},
		Actions: []widget.Action[provider]{
			{Key: "n", Help: "new", Page: s.create},
			{Key: "a", Help: "attach", Row: s.attach},
			{Key: "x", Help: "detach", Row: s.detach, When: func(p provider) bool { return len(p.Workspaces) > 0 }},
			{Key: "e", Help: "edit", Row: s.edit},
			{Key: "d", Help: "delete", Row: s.delete},
		},
	}
	return s
}

func (s *providersScreen) describe(_ context.Context, p control.Provider) (d text.Doc, err error) {
	names, err := s.directory.names(nil)
	attached := text.Faint.Span("nowhere yet; press a")
	if len(p.Workspaces) > 0 {
		var list []string
		for _, id := range p.Workspaces {
			list = append(list, names[id])
		}
		attached = text.Plain(strings.Join(list, ", "))
	}
	for _, name := range p.Variables {
		d = append(d, text.Fact("variable", text.Plain(name), text.Faint.Span("=••••••••")))
	}
	d = append(d, text.Fact("sent to", text.Plain(strings.Join(p.Endpoints, " "))), text.Fact("attached", attached), text.Fact("updated", text.Timestamp(p.Updated)))
	if len(p.CredentialIn) > 0 {
		d = append(d, text.Fact("also in", text.Plain(strings.Join(p.CredentialIn, " "))))
	}
	for _, warning := range p.Warnings {
		d = append(d, text.Fact("warning", text.Warn.Span(warning)))
	}
	if p.Inference {
		d = append(d, text.Fact("serves", text.Plain("inference.local")))
	}
	if p.Expose {
		d = append(d, text.Fact("exposed", text.Warn.Span("any program in an attached sandbox can read its values")))
	}
	return d, err
}

// sides loads the viewer's workspaces and agent sides that p is attached to, or those that it is not.
func (s *providersScreen) sides(p control.Provider, attached bool) func(context.Context) ([]widget.Choice, error) {
	return func(context.Context) (choices []widget.Choice, err error) {
		own, err := s.directory.own()
		for _, ws := range own {
			if slices.Contains(p.Workspaces, ws.ID) == attached {
				choices = append(choices, widget.Choice{Value: ws.Name(), Note: string(ws.Phase)})
			}
			if slices.Contains(p.Workspaces, ws.ID+control.AgentSuffix) == attached && (attached || ws.Agent) {
				choices = append(choices, widget.Choice{Value: ws.Name() + control.AgentSuffix, Note: "its agent side"})
			}
		}
		return choices, err
	}
}

func (s *providersScreen) attach(p control.Provider) widget.Request {
	where := &widget.Picker{
		Load: s.sides(p, false), Other: "another repo", IsOther: isWorkspaceName,
		Empty: "It is attached to all your workspaces, or you have none. Type REPO+BRANCH for a private repo that needs it.",
	}
	return &widget.Form{
		Title: "Attach " + p.Name, Verb: "attach",
		Fields: []*widget.Field{{Name: "Workspace", Editor: where, Check: widget.Required("choose a workspace"), Help: "New shells there get its variables."}},
		Submit: func() widget.Operation {
			name := where.Value()
			return func(ctx context.Context) (string, error) {
				attachment, err := s.providers.Attach(ctx, s.me.Actor, p.Name, name, s.me.visitor(io.Discard))
				if len(attachment.Shadowed) > 0 {
					return "Attached " + p.Name + ", but another provider still sets " + strings.Join(attachment.Shadowed, ", ") + ".", err
				}
				return "Attached " + p.Name + " to " + name + ". New shells there have its variables.", err
			}
		},
	}
}

func (s *providersScreen) detach(p control.Provider) widget.Request {
	where := &widget.Picker{Load: s.sides(p, true), Empty: "It is not attached to any of your workspaces."}
	return &widget.Form{
		Title: "Detach " + p.Name, Verb: "detach",
		Fields: []*widget.Field{{Name: "Workspace", Editor: where, Check: widget.Required("choose a workspace"), Help: "Its placeholders stop working there at once."}},
		Submit: func() widget.Operation {
			name := where.Value()
			return func(context.Context) (string, error) {
				_, err := s.providers.Detach(s.me.Actor, p.Name, name)
				return "Detached " + p.Name + " from " + name + ".", err
			}
		},
	}
}

func (s *providersScreen) delete(p control.Provider) widget.Request {
	question := widget.Confirm("Delete the provider "+p.Name+"?", "Its values are destroyed, and it is detached everywhere.", "delete",
		func(context.Context) (string, error) {
			_, err := s.providers.Delete(s.me.Actor, p.Name)
			return "Deleted " + p.Name + ".", err
		})
	if p.Inference {
		question.Warn("The inference route uses it, and fails without it")
	}
	if p.Shared {
		question.Warn("It is shared, so every user loses it")
	}
	return question
}
