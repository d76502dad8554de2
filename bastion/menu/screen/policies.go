package screen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
	"github.com/postern-ssh/postern/internal/fault"
)

var verdictTones = map[control.Outcome]text.Tone{control.OutcomeAllowed: text.Good, control.OutcomeDenied: text.Bad}

type policiesScreen struct {
	*widget.List[scope]
	policies *control.Policies
	me       Viewer
}

// NewPolicies returns the screen of each scope's egress policy.
func NewPolicies(c *control.Control, me Viewer) widget.Page {
	s := &policiesScreen{directory{c.Workspaces, me}.scopeList("Policies", true), c.Policies, me}
	s.Detail.Load, s.Detail.Height = s.describe, 11
	s.Actions = []widget.Action[scope]{
		{Key: "e", Help: "edit", Row: s.edit},
		{Key: "c", Help: "check a URL", Row: s.checkURL},
		{Key: "h", Help: "history", Row: func(of scope) widget.Request { return newPolicyHistory(c, me, of) }},
		{Key: "d", Help: "unset", Row: s.unset},
	}
	return s
}

func (s *policiesScreen) describe(_ context.Context, of scope) (text.Doc, error) {
	p, err := s.policies.Get(s.me.Actor, of.id, 0)
	if err != nil {
		return nil, err
	}
	effect := " · unmatched connections are denied, and become drafts"
	if p.Mode == control.ModeAudit {
		effect = " · unmatched connections are allowed, and become drafts"
	}
	d := text.Doc{text.Fact("mode", text.Strong.Span(string(p.Mode)), text.Faint.Span(effect))}
	if p.Source == "default" {
		return append(d, nil, text.Press("e", "to write its first rules, or approve a draft.")), nil
	}
	source := text.Fact("in force", text.Plain(fmt.Sprintf("the %s policy, version %d", p.Source, p.Version)), text.Faint.Span(" · "+p.Author+", "+text.Ago(p.Created).Text))
	return slices.Concat(d, text.Doc{source}, warningLines(p.Warnings), text.Doc{nil}, text.YAML(p.YAML)), nil
}

func warningLines(warnings []string) (lines text.Doc) {
	for _, warning := range warnings {
		lines = append(lines, text.Warn.Linef("! %s", warning))
	}
	return lines
}

// overridesAll is said before each change of the global policy.
const overridesAll = "The global policy overrides the policy of every workspace of all users"

func policySaved(p control.Policy, err error) (string, error) {
	if p.Overridden {
		return fmt.Sprintf("The policy is at version %d, but a global one overrides it.", p.Version), err
	}
	return fmt.Sprintf("The policy is at version %d, in mode %s.", p.Version, p.Mode), err
}

// edit starts from the scope's own latest version, which is not the one in force under a global policy.
func (s *policiesScreen) edit(of scope) widget.Request {
	load := widget.Job(func(context.Context) (control.Policy, error) {
		versions, err := s.policies.History(s.me.Actor, of.id)
		if len(versions) == 0 {
			return control.Policy{YAML: control.EmptyPolicy}, err
		} else if latest := versions[len(versions)-1]; widget.FitsTextArea(latest.YAML) {
			return latest, err
		}
		return control.Policy{}, fault.New(fault.Limit, "the policy is too large to edit here; use `policy show` and `policy set`")
	}, func(base control.Policy, err error) widget.Request {
		if err != nil {
			return widget.Report("", err)
		}
		return s.editForm(of, base)
	})
	load.HoldsKeys = true
	return load
}

func (s *policiesScreen) editForm(of scope, base control.Policy) *widget.Form {
	file := widget.NewTextArea(base.YAML)
	var saved control.Policy
	return &widget.Form{
		Title: "The policy of " + of.name, Verb: "save", Edits: true,
		Ask: func() string {
			if of.id != control.Global {
				return ""
			}
			return overridesAll + "."
		},
		Fields: []*widget.Field{{
			Editor: file, Check: control.CheckPolicyText,
			Help: "Rules go under network_policies. For example, docs: {endpoints: [{host: pkg.go.dev, port: 443}]}",
		}},
		Submit: func() widget.Operation {
			edited := []byte(file.Value())
			return func(ctx context.Context) (_ string, err error) {
				saved, err = s.policies.Set(ctx, s.me.Actor, of.id, edited, &base.Version)
				if versions, _ := s.policies.History(s.me.Actor, of.id); errors.Is(err, control.ErrStale) && len(versions) > 0 {
					// Once told, the user may overwrite that version; the history keeps it.
					base = versions[len(versions)-1]
					err = fault.New(fault.Exists, "%s saved version %d meanwhile; press ctrl+s again to replace it with yours", base.Author, base.Version)
				}
				return policySaved(saved, err)
			}
		},
		Done: func() widget.Request {
			if len(saved.Warnings) == 0 {
				return nil
			}
			return &widget.Sheet{Title: "Saved, with warnings", Body: warningLines(saved.Warnings)}
		},
	}
}

func (s *policiesScreen) unset(of scope) widget.Request {
	question := widget.Confirm("Unset the policy of "+of.name+"?", "All its rules stop applying. Its history stays, so you can roll back.", "unset",
		func(ctx context.Context) (string, error) {
			p, err := s.policies.Unset(ctx, s.me.Actor, of.id)
			return fmt.Sprintf("The policy is unset, as of version %d.", p.Version), err
		})
	if of.id == control.Global {
		question.Warn(overridesAll + ". Without it, each has its own again")
	}
	return question
}

func (s *policiesScreen) checkURL(of scope) widget.Request {
	url, method, binary := widget.NewInput("", "https://example.com/path"), widget.NewInput("GET", ""), widget.NewInput("", "/usr/bin/curl")
	var v control.Verdict
	return &widget.Form{
		Title: "What would the gate do for " + of.name + "?", Verb: "check",
		Fields: []*widget.Field{
			{Name: "URL", Editor: url, Check: widget.Required("give a URL, or HOST:PORT"), Help: "A URL, or HOST:PORT. No request is made."},
			{Name: "Method", Editor: method},
			{Name: "Program", Editor: binary, Help: "A rule that names programs matches only if you give a program's path."},
		},
		Submit: func() widget.Operation {
			check := control.Check{URL: url.Value(), Method: method.Value(), Binary: binary.Value()}
			return func(ctx context.Context) (_ string, err error) {
				v, err = s.policies.Check(ctx, s.me.Actor, of.id, check)
				return "", err
			}
		},
		Done: func() widget.Request {
			return &widget.Sheet{Title: v.Destination, Body: append(text.Doc{
				text.Fact("verdict", cmp.Or(verdictTones[v.Verdict], text.Warn).Span(string(v.Verdict))),
				text.Fact("reason", text.Plain(v.Reason)),
				text.Fact("inspected", text.YesNo(v.Inspected)),
				text.Fact("policy", text.Plain(fmt.Sprintf("%s, version %d, mode %s", v.Source, v.Version, v.Mode))),
			}, warningLines(v.Warnings)...)}
		},
	}
}
