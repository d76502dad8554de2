package permissiontest

import (
	"fmt"

	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/store"
)

const (
	scopeW     = `"scope": {"workspace": "$W"}`
	scopeAll   = `"scope": {"global": true}`
	aPolicy    = "{version: 1, network_policies: {$N: {endpoints: [{host: example.test, port: 1}]}}}"
	forTheMenu = lacksPrefix + "the menu reads drafts before it shows them; here a draft that is read has been shown"
)

var withPolicy = byCall("bob", "SetPolicy", scopeW+`, "yaml": "`+aPolicy+`"`)

// withDraft has the sandbox propose a rule, which is then the only pending draft.
func withDraft(s *scene) {
	s.call("bob", "ClearDrafts", onW)
	s.vars["PORT"] = fmt.Sprint(1000 + s.serial)
	proposal := &callbackpb.Proposal{Address: s.expand("example.test:$PORT")}
	result, err := s.supervisor().Gateway().SubmitPolicyAnalysis(s.Context(), &callbackpb.PolicyAnalysis{Proposals: []*callbackpb.Proposal{proposal}})
	check(s, err)
	drafts, err := s.control.Drafts.List(s.actors["bob"], s.vars["W"], store.Pending)
	if err != nil || len(drafts) != 1 {
		s.Fatalf("the proposal got %q, and the pending drafts are %v, %v", result.Outcomes, drafts, err)
	}
	s.vars["ID"] = drafts[0].ID
}

var policyRows = []operation{
	{name: "Policies.Set", want: ownerOrAdmin, records: "policy set", command: "policy set $W", stdin: aPolicy, rpc: "SetPolicy", request: scopeW + `, "yaml": "` + aPolicy + `"`},
	{name: "Policies.Get", want: ownerOrAdmin, prepare: withPolicy, shows: "$N", command: "policy show $W", rpc: "GetPolicy", request: scopeW},
	{name: "Policies.History", want: ownerOrAdmin, prepare: withPolicy, shows: "bob", command: "policy history $W", rpc: "ListPolicyVersions", request: scopeW},
	{
		name: "Policies.Check", want: ownerOrAdmin, prepare: withPolicy, shows: "$N",
		command: "policy check $W example.test:1", rpc: "CheckPolicy", request: scopeW + `, "url": "example.test:1"`,
	},
	{name: "Policies.Rollback", want: ownerOrAdmin, prepare: withPolicy, records: "policy rollback", command: "policy rollback $W 1", rpc: "RollbackPolicy", request: scopeW + `, "version": 1`},
	{name: "Policies.Unset", want: ownerOrAdmin, prepare: withPolicy, records: "policy unset", command: "policy unset $W", rpc: "UnsetPolicy", request: scopeW},
	{name: "Policies.Set globally", want: adminOnly, records: "policy set", command: "policy set --global", stdin: aPolicy, rpc: "SetPolicy", request: scopeAll + `, "yaml": "` + aPolicy + `"`},
	// This takes the row above back, which would override the drafts below.
	{name: "Policies.Unset globally", want: adminOnly, records: "policy unset", command: "policy unset --global", rpc: "UnsetPolicy", request: scopeAll},

	{name: "Drafts.List", want: ownerOrAdmin, prepare: withDraft, shows: "$ID", command: "draft list $W", rpc: "ListDrafts", request: onW},
	{name: "Drafts.List of all workspaces", want: listedToBoth, prepare: withDraft, shows: "$ID", command: "draft list", rpc: "ListDrafts"},
	{name: "Drafts.Get", want: ownerOrAdmin, prepare: withDraft, shows: "example.test", command: "draft show $ID", rpc: "GetDraft", request: `"id": "$ID"`},
	{name: "Drafts.History", want: ownerOrAdmin, prepare: withDraft, shows: "$ID", command: "draft history $W", rpc: "ListDecisions", request: onW},
	{name: "Drafts.Edit", want: ownerOrAdmin, prepare: withDraft, records: "draft edit", command: "draft edit $ID --port 2", rpc: "EditDraft", request: `"id": "$ID", "port": 2`},
	{name: "Drafts.Approve", want: ownerOrAdmin, prepare: withDraft, records: "draft approve", command: "draft approve $ID", rpc: "ApproveDraft", request: `"id": "$ID"`},
	{
		name: "Drafts.ApproveAll", want: ownerOrAdmin, prepare: withDraft, records: "draft approve",
		command: "draft approve --all --yes $W", rpc: "ApproveDrafts", request: onW + `, "includeUnseen": true`,
	},
	{name: "Drafts.Reject", want: ownerOrAdmin, prepare: withDraft, records: "draft reject", command: "draft reject $ID", rpc: "RejectDraft", request: `"id": "$ID"`},
	{
		name: "Drafts.Revoke", want: ownerOrAdmin, records: "draft revoke", command: "draft revoke $ID", rpc: "RevokeDraft", request: `"id": "$ID"`,
		prepare: func(s *scene) { withDraft(s); s.call("bob", "ApproveDraft", `"id": "$ID"`) },
	},
	{name: "Drafts.Clear", want: ownerOrAdmin, prepare: withDraft, records: "draft clear", command: "draft clear $W", rpc: "ClearDrafts", request: onW},

	{name: "Settings.List", want: ownerOrAdmin, shows: "log_level", command: "settings list --workspace $W", rpc: "ListSettings", request: scopeW},
	{
		name: "Settings.Set", want: ownerOrAdmin, records: "settings set",
		command: "settings set log_level warn --workspace $W", rpc: "SetSetting", request: scopeW + `, "key": "log_level", "value": "warn"`,
	},
	{
		name: "Settings.Set that is for admins", want: expectations{forbidden, notFound, allowed, refused}, records: "settings set",
		command: "settings set max_pending_drafts 99 --workspace $W", rpc: "SetSetting", request: scopeW + `, "key": "max_pending_drafts", "value": "99"`,
	},
	{
		name: "Settings.Set globally", want: adminOnly, records: "settings set",
		command: "settings set log_level info --global", rpc: "SetSetting", request: scopeAll + `, "key": "log_level", "value": "info"`,
	},
	{name: "Settings.Unset", want: ownerOrAdmin, records: "settings unset", command: "settings unset log_level --workspace $W", rpc: "UnsetSetting", request: scopeW + `, "key": "log_level"`},

	{name: "Drafts.Peek", want: listedToBoth, prepare: withDraft, shows: "example.test", command: forTheMenu, rpc: forTheMenu},
	{name: "Drafts.CountPending", want: listedToBoth, prepare: withDraft, shows: "1", command: forTheMenu, rpc: forTheMenu},
	{name: "Drafts.Preview", want: ownerOrAdmin, prepare: withDraft, shows: "example.test", command: forTheMenu, rpc: forTheMenu},
	{name: "Drafts.ApproveShown", want: ownerOrAdmin, prepare: withDraft, records: "draft approve", command: forTheMenu, rpc: forTheMenu},
}
