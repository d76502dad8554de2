package screen

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/menu/text"
	"github.com/postern-ssh/postern/bastion/menu/widget"
)

type draft struct {
	control.Draft
	workspaceName string
}

var draftStatuses = map[control.DraftStatus]text.Span{
	control.DraftPending: text.Warn.Span("● pending"), control.DraftApproved: text.Good.Span("✓ approved"), control.DraftRejected: text.Faint.Span("✗ rejected"),
}

func (d draft) pending() bool    { return d.Status == control.DraftPending }
func (d draft) approved() bool   { return d.Status == control.DraftApproved }
func (d draft) unapproved() bool { return !d.approved() }

type draftsScreen struct {
	*widget.List[draft]
	drafts    *control.Drafts
	directory directory
	review    widget.Review[draft]
	me        Viewer
}

// NewDrafts returns the screen of the drafts that wait for a decision.
func NewDrafts(c *control.Control, me Viewer) widget.Page {
	s := newDrafts(c, me, "Drafts")
	s.Pending = draft.pending
	s.Empty = text.Doc{
		text.Strong.Linef("No drafts are waiting"), nil,
		text.Normal.Linef("One appears when a sandbox makes a connection that no rule allows."), text.Press("]", "for the policies."),
	}
	return s
}

// NewDecidedDrafts returns the screen of the approved and rejected drafts.
func NewDecidedDrafts(c *control.Control, me Viewer) widget.Page {
	s := newDrafts(c, me, "Decided")
	s.Load = func(ctx context.Context) ([]draft, error) {
		all, err := s.load(ctx)
		return slices.DeleteFunc(all, draft.pending), err
	}
	s.Empty = text.Doc{text.Strong.Linef("Nothing has been decided yet"), nil, text.Normal.Linef("Approved and rejected drafts stay here, where you can change the decision.")}
	return s
}

func newDrafts(c *control.Control, me Viewer, name string) *draftsScreen {
	s := &draftsScreen{drafts: c.Drafts, directory: directory{c.Workspaces, me}, me: me}
	s.review.Version = func(d draft) string { return d.ID + " " + d.Rule }
	s.List = &widget.List[draft]{
		Name: name, Load: s.load, ID: func(d draft) string { return d.ID },
		Columns: []widget.Column[draft]{
			{Title: "DESTINATION", Cell: func(d draft) text.Span { return text.Strong.Span(d.Address()) }},
			{Title: "WORKSPACE", Cell: func(d draft) text.Span { return text.Plain(d.workspaceName) }},
			{Title: "STATUS", Cell: func(d draft) text.Span { return draftStatuses[d.Status] }},
			{Title: "BY", Cell: func(d draft) text.Span { return text.Plain(path.Base(cmp.Or(d.Binary, "-"))) }, Optional: true},
			{Title: "COUNT", Cell: func(d draft) text.Span { return text.Number(d.Count) }, Optional: true},
			{Title: "LAST", Cell: func(d draft) text.Span { return text.Ago(d.LastSeen) }, Optional: true},
		},
		Detail: widget.Detail[draft]{Title: func(d draft) string { return "Draft " + d.ID }, Height: 13, Load: s.describe, Review: &s.review},
		Actions: []widget.Action[draft]{
			{Key: "a", Help: "approve", Row: s.approve, When: draft.unapproved},
			{Key: "r", Help: "reject", Row: s.reject, When: draft.pending},
			{Key: "e", Help: "edit", Row: s.edit, When: draft.unapproved},
			{Key: "d", Help: "revoke", Row: s.revoke, When: draft.approved},
			{Key: "x", Help: "clear", Row: s.clear, When: draft.pending},
		},
	}
	return s
}

func (s *draftsScreen) load(context.Context) (drafts []draft, err error) {
	all, err := s.drafts.Peek(s.me.Actor)
	var ids []string
	for _, d := range all {
		ids = append(ids, d.Workspace)
	}
	names, namesErr := s.directory.names(ids)
	for _, d := range all {
		drafts = append(drafts, draft{d, names[d.Workspace]})
	}
	return drafts, errors.Join(err, namesErr)
}

func (s *draftsScreen) describe(_ context.Context, d draft) (text.Doc, error) {
	facts := text.Doc{
		text.Fact("who", text.Strong.Span(cmp.Or(d.Binary, "an unknown program")), text.Plain(" in "+d.workspaceName), text.Faint.Span(" · "+d.Side+" side")),
		text.Fact("asked for", text.Strong.Span(d.Address()), text.Plain(", "+text.Plural(d.Count, "time")), text.Faint.Span(" · last "+text.Ago(d.LastSeen).Text)),
	}
	if d.Revision > 1 {
		facts = append(facts, text.Fact("edited", text.Warn.Span("it now allows "+d.Allows)))
	}
	if d.NeedsAdmin {
		facts = append(facts, text.Fact("private", text.Warn.Span("it reaches a private address, so only an admin can approve it")))
	}
	preview, err := s.drafts.Preview(s.me.Actor, d.Draft)
	if err != nil {
		return facts, err
	} else if preview.Before == preview.After {
		return slices.Concat(facts, text.Doc{nil, text.Faint.Linef("The policy has this rule:")}, text.YAML(d.Rule)), nil
	}
	return slices.Concat(facts, text.Doc{nil}, text.Diff(preview.Before, preview.After)), nil
}

// approve applies only the rule that is on screen: the review checks that d was seen, and control that it has not changed.
func (s *draftsScreen) approve(d draft) widget.Request {
	if d.approved() {
		return widget.Notice(text.Faint.Linef("It is approved already."))
	}
	return s.review.IfRead(d, "approve", widget.Do("Approving", func(ctx context.Context) (string, error) {
		approved, err := s.drafts.ApproveShown(ctx, s.me.Actor, d.Draft)
		return "Approved: " + approved.Allows, err
	}))
}

func (s *draftsScreen) reject(d draft) widget.Request {
	if d.approved() {
		return s.revoke(d)
	}
	return s.review.IfSeen(d, widget.Do("Rejecting", func(context.Context) (string, error) {
		rejected, err := s.drafts.Reject(s.me.Actor, d.ID)
		return "Rejected: " + rejected.Allows, err
	}))
}

func (s *draftsScreen) revoke(d draft) widget.Request {
	return widget.Confirm("Revoke the draft?", "The policy of "+d.workspaceName+" loses this rule: "+d.Allows, "revoke", func(context.Context) (string, error) {
		revoked, err := s.drafts.Revoke(s.me.Actor, d.ID)
		return "Revoked: " + revoked.Allows, err
	})
}

func (s *draftsScreen) clear(d draft) widget.Request {
	return widget.Confirm("Clear the drafts of "+d.workspaceName+"?", "All its pending drafts are dropped. One comes back if the sandbox asks again.", "clear",
		func(context.Context) (string, error) {
			cleared, err := s.drafts.Clear(s.me.Actor, d.Workspace)
			return "Dropped " + text.Plural(cleared, "draft") + ".", err
		})
}

func (s *draftsScreen) edit(d draft) widget.Request {
	rule := widget.NewTextArea(d.Rule)
	var edited control.Draft
	return &widget.Form{
		Title: "The rule of draft " + d.ID, Verb: "save", Edits: true,
		Fields: []*widget.Field{{
			Editor: rule, Check: widget.Required("press esc and reject the draft instead"),
			Help: "Saving does not approve it. In a host, * matches one label, and a leading **. matches one or more.",
		}},
		Submit: func() widget.Operation {
			edit := control.DraftEdit{YAML: []byte(rule.Value())}
			return func(context.Context) (done string, err error) {
				edited, err = s.drafts.Edit(s.me.Actor, d.ID, edit)
				return "The draft would now allow: " + edited.Allows, err
			}
		},
		Done: func() widget.Request {
			s.review.Edited(draft{Draft: edited})
			return nil
		},
	}
}
