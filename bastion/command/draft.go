package command

import (
	"context"
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

type draftCommands struct {
	List    draftList    `cmd:"" help:"List drafts."`
	Show    draftShow    `cmd:"" help:"Show a draft with the rule that it would add."`
	Approve draftApprove `cmd:"" help:"Add a draft's rule to the policy."`
	Reject  draftReject  `cmd:"" help:"Reject a draft."`
	Revoke  draftRevoke  `cmd:"" help:"Remove an approved draft's rule from the policy."`
	Edit    draftEdit    `cmd:"" help:"Change a draft's rule, by flags or by YAML on stdin."`
	History draftHistory `cmd:"" help:"List what was proposed and decided."`
	Clear   draftClear   `cmd:"" help:"Drop a workspace's pending drafts."`
}

type draftArg struct {
	ID string `arg:"" name:"ID" help:"The id from a denied request's message, or from draft list."`
}

type anyWorkspaceArg struct {
	Workspace string `arg:"" optional:"" name:"W" help:"REPO[+BRANCH], or an id (default: all that you can see)."`
}

// The table shows the rule and not the request, which after an edit can be far apart.
var draftColumns = []column[control.Draft]{
	{"ID", func(d control.Draft) string { return d.ID }},
	{"SIDE", func(d control.Draft) string { return d.Side }},
	{"STATUS", func(d control.Draft) string { return string(d.Status) }},
	{"COUNT", func(d control.Draft) string { return fmt.Sprint(d.Count) }},
	{"LAST", func(d control.Draft) string { return plain.Ago(d.LastSeen) }},
	{"ALLOWS", func(d control.Draft) string { return d.Allows }},
}

type draftList struct {
	anyWorkspaceArg
	Status control.DraftStatus `placeholder:"S" help:"Only those that are pending, approved or rejected."`
}

func (l draftList) Run(call *Call) error {
	drafts, err := call.Control.Drafts.List(call.Actor, l.Workspace, l.Status)
	if err != nil {
		return err
	}
	return list(call, drafts, draftColumns, "no drafts; one appears when a sandbox makes a connection that no rule allows")
}

type draftShow struct{ draftArg }

func (s draftShow) Run(call *Call) error {
	d, err := call.Control.Drafts.Get(call.Actor, s.ID)
	if err != nil {
		return err
	}
	err = show(call, d, slices.Concat(draftColumns, []column[control.Draft]{
		{"ASKED FOR", func(d control.Draft) string { return d.Address() }},
		{"BY", func(d control.Draft) string { return d.Binary }},
		{"FIRST", func(d control.Draft) string { return stamp(d.FirstSeen) }},
		{"NEEDS ADMIN", func(d control.Draft) string { return yesNo(d.NeedsAdmin) }},
	}))
	if err == nil && !call.json {
		_, err = fmt.Fprint(call.Stdout, "\n", plain.Text(d.Rule))
	}
	return err
}

type draftApprove struct {
	ID  string `arg:"" name:"ID" help:"A draft's id; with --all, a workspace."`
	All bool   `help:"Approve the workspace's pending drafts that you have been shown."`
	Yes bool   `short:"y" help:"With --all, also approve the drafts that you have not been shown."`
}

func (a draftApprove) Run(ctx context.Context, call *Call) error {
	if !a.All {
		d, err := call.Control.Drafts.Approve(ctx, call.Actor, a.ID)
		if err != nil {
			return err
		}
		return done(call, d, "Approved: "+plain.Line(d.Allows))
	}
	approvals, err := call.Control.Drafts.ApproveAll(ctx, call.Actor, a.ID, a.Yes)
	if err != nil {
		return err
	}
	err = list(call, approvals, []column[control.Approval]{
		{"ID", func(a control.Approval) string { return a.ID }},
		{"SIDE", func(a control.Approval) string { return a.Side }},
		{"STATUS", func(a control.Approval) string { return string(a.Status) }},
		{"ALLOWS", func(a control.Approval) string { return a.Allows }},
		{"PROBLEM", func(a control.Approval) string { return a.Problem }},
	}, "no drafts are pending")
	if err == nil && slices.ContainsFunc(approvals, func(a control.Approval) bool { return a.Problem != "" }) {
		return fault.New(fault.Denied, "some drafts were not approved; the output gives the problem for each")
	}
	return err
}

type draftReject struct {
	draftArg
	ignoresYes
}

func (r draftReject) Run(call *Call) error {
	d, err := call.Control.Drafts.Reject(call.Actor, r.ID)
	if err != nil {
		return err
	}
	return done(call, d, "Rejected: "+plain.Line(d.Allows))
}

type draftRevoke struct {
	draftArg
	question
}

func (r draftRevoke) Run(call *Call) error {
	if err := r.ask(call, "remove the rule of the draft "+r.ID+" from the policy"); err != nil {
		return err
	}
	d, err := call.Control.Drafts.Revoke(call.Actor, r.ID)
	if err != nil {
		return err
	}
	return done(call, d, "Revoked: "+plain.Line(d.Allows))
}

type draftEdit struct {
	draftArg
	Host      string              `help:"A host name. * matches one label, and a leading **. matches one or more."`
	Port      uint16              `placeholder:"N"`
	Binary    string              `xor:"binary" placeholder:"PATH"`
	AnyBinary bool                `xor:"binary" help:"Allow every program."`
	Access    control.AccessLevel `placeholder:"A" help:"read-only, read-write or full."`
}

func (e draftEdit) Run(call *Call) (err error) {
	edit := control.DraftEdit{Host: e.Host, Port: e.Port, Binary: e.Binary, AnyBinary: e.AnyBinary, Access: e.Access}
	if e == (draftEdit{draftArg: e.draftArg}) {
		if edit.YAML, err = (input{what: "the rule, as `draft show` prints it", limit: control.MaxPolicySize, paragraphs: true}).read(call); err != nil {
			return err
		}
	}
	d, err := call.Control.Drafts.Edit(call.Actor, e.ID, edit)
	if err != nil {
		return err
	}
	return done(call, d, "The draft would now allow: "+plain.Line(d.Allows))
}

type draftHistory struct{ anyWorkspaceArg }

func (h draftHistory) Run(call *Call) error {
	history, err := call.Control.Drafts.History(call.Actor, h.Workspace)
	if err != nil {
		return err
	}
	return list(call, history, []column[control.Decision]{
		{"TIME", func(d control.Decision) string { return stamp(d.Time) }},
		{"DRAFT", func(d control.Decision) string { return d.Draft }},
		{"ACTION", func(d control.Decision) string { return d.Action }},
		{"BY", func(d control.Decision) string { return d.User }},
		{"ASKED FOR", func(d control.Decision) string { return d.Address() }},
	}, "no drafts yet")
}

type draftClear struct {
	workspaceArg
	question
}

func (c draftClear) Run(call *Call) error {
	if err := c.ask(call, "drop the pending drafts of "+c.Workspace); err != nil {
		return err
	}
	cleared, err := call.Control.Drafts.Clear(call.Actor, c.Workspace)
	if err != nil {
		return err
	}
	return done(call, map[string]int{"cleared": cleared}, fmt.Sprintf("Pending drafts dropped: %d.", cleared))
}
