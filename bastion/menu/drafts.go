package menu

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

type draft struct {
	control.Draft
	workspace string // its name
}

var statuses = map[store.DraftStatus]span{
	store.Pending: {"● pending", warn}, store.Approved: {"✓ approved", good}, store.Rejected: {"✗ rejected", faint},
}

func (d draft) asked() string { return policy.Address{Host: d.Host, Port: d.Port}.String() }

func (m *model) loadDrafts() (drafts []draft, err error) {
	all, err := m.Control.PeekDrafts(m.Actor)
	var ids []string
	for _, d := range all {
		ids = append(ids, d.Workspace)
	}
	names, namesErr := m.workspaceNames(ids)
	for _, d := range all {
		drafts = append(drafts, draft{d, names[d.Workspace]})
	}
	return drafts, errors.Join(err, namesErr)
}

func (m *model) pendingDrafts() *list[draft] {
	l := m.drafts("Drafts")
	l.waits = func(d draft) bool { return d.Status == store.Pending }
	l.empty = doc{
		say(strong, "No drafts are waiting"), nil,
		say(normal, "One appears here when a sandbox connects where no rule allows."), press("]", "for the policies themselves."),
	}
	return l
}

func (m *model) decidedDrafts() *list[draft] {
	l := m.drafts("Decided")
	l.load = func() ([]draft, error) {
		all, err := m.loadDrafts()
		return slices.DeleteFunc(all, func(d draft) bool { return d.Status == store.Pending }), err
	}
	l.empty = doc{say(strong, "Nothing has been decided yet"), nil, say(normal, "Approved and rejected drafts stay here, where you can change your mind.")}
	return l
}

func (m *model) drafts(name string) *list[draft] {
	l := &list[draft]{
		m: m, name: name, load: m.loadDrafts, id: func(d draft) string { return d.ID }, version: func(d draft) string { return d.Rule },
		columns: []column[draft]{
			{title: "DESTINATION", cell: func(d draft) span { return span{d.asked(), strong} }},
			{title: "WORKSPACE", cell: func(d draft) span { return text(d.workspace) }},
			{title: "STATUS", cell: func(d draft) span { return statuses[d.Status] }},
			{title: "BY", cell: func(d draft) span { return text(path.Base(cmp.Or(d.Binary, "-"))) }, optional: true},
			{title: "COUNT", cell: func(d draft) span { return number(d.Count) }, optional: true},
			{title: "LAST", cell: func(d draft) span { return ago(d.LastSeen) }, optional: true},
		},
		caption: func(d draft) string { return "Draft " + d.ID }, detailRows: 13,
		sections: []section[draft]{facts(draftFacts), m.draftChange},
	}
	status := func(s store.DraftStatus, is bool) func(draft) bool {
		return func(d draft) bool { return (d.Status == s) == is }
	}
	l.actions = []action[draft]{
		{key: "a", does: "approve", row: func(d draft) { m.approve(l, d) }, offered: status(store.Approved, false)},
		{key: "r", does: "reject", row: func(d draft) { m.reject(l, d) }, offered: status(store.Pending, true)},
		{key: "e", does: "edit", row: func(d draft) { m.editDraft(l, d) }, offered: status(store.Approved, false)},
		{key: "d", does: "revoke", row: m.revoke, offered: status(store.Approved, true)},
		{key: "x", does: "clear", row: m.clearDrafts, offered: status(store.Pending, true)},
	}
	return l
}

func draftFacts(d draft) doc {
	facts := doc{
		fact("who", span{cmp.Or(d.Binary, "an unknown program"), strong}, text(" in "+d.workspace), span{" · " + d.Side + " side", faint}),
		fact("asked for", span{d.asked(), strong}, text(", "+count(d.Count, "time")), span{" · last " + ago(d.LastSeen).text, faint}),
	}
	if d.Revision > 1 {
		facts = append(facts, fact("edited", span{"it now allows " + d.Allows, warn}))
	}
	if d.NeedsAdmin {
		facts = append(facts, fact("private", span{"it reaches a private address, which takes an admin", warn}))
	}
	return facts
}

func (m *model) draftChange(d draft) (doc, error) {
	preview, err := m.Control.PreviewDraft(m.Actor, d.Draft)
	if err != nil {
		return nil, err
	} else if preview.Before == preview.After {
		return append(doc{nil, say(faint, "The policy has this rule:")}, yaml(d.Rule)...), nil
	}
	return append(doc{nil}, diff(preview.Before, preview.After)...), nil
}

// approve applies only the rule that is on screen: the list vouches that d was seen, and control that it is still d.
func (m *model) approve(l *list[draft], d draft) {
	if d.Status == store.Approved {
		m.notice = say(faint, "It is approved already.")
		return
	}
	approve := func() {
		m.do("Approving", func(ctx context.Context) (string, error) {
			approved, err := m.Control.ApproveShown(ctx, m.Actor, d.Draft)
			return "Approved: " + approved.Allows, err
		})
	}
	if l.detail.clipped && l.detail.drawn == l.versionOf(d) {
		m.open(&sheet{m: m, title: "Read to the end to approve", body: l.detail.doc, verb: "approve", yes: approve})
	} else if l.seen() {
		approve()
	}
}

func (m *model) reject(l *list[draft], d draft) {
	if d.Status == store.Approved {
		m.revoke(d)
	} else if l.seen() {
		m.do("Rejecting", func(context.Context) (string, error) {
			rejected, err := m.Control.RejectDraft(m.Actor, d.ID)
			return "Rejected: " + rejected.Allows, err
		})
	}
}

func (m *model) revoke(d draft) {
	m.confirm("Revoke the draft?", "The policy of "+d.workspace+" loses this rule: "+d.Allows, "revoke", func(context.Context) (string, error) {
		revoked, err := m.Control.RevokeDraft(m.Actor, d.ID)
		return "Revoked: " + revoked.Allows, err
	})
}

func (m *model) clearDrafts(d draft) {
	m.confirm("Clear the drafts of "+d.workspace+"?", "All its pending drafts are dropped. One comes back if the sandbox asks again.", "clear",
		func(context.Context) (string, error) {
			cleared, err := m.Control.ClearDrafts(m.Actor, d.Workspace)
			return "Dropped " + count(cleared, "draft") + ".", err
		})
}

func (m *model) editDraft(l *list[draft], d draft) {
	rule := newArea(d.Rule)
	var edited control.Draft
	m.ask(&form{
		title: "The rule of draft " + d.ID, verb: "save",
		fields: []*field{{editor: rule, check: required("press esc and reject the draft instead"), help: "Saving allows nothing yet. In a host, * is one label and a leading **. is one or more."}},
		submit: func() operation {
			edit := control.DraftEdit{YAML: []byte(rule.value())}
			return func(context.Context) (done string, err error) {
				edited, err = m.Control.EditDraft(m.Actor, d.ID, edit)
				return "The draft would now allow: " + edited.Allows, err
			}
		},
		done: func() { l.detail.chosen = l.versionOf(draft{Draft: edited}) },
	})
}
