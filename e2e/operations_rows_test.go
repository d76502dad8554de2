package e2e

import (
	"fmt"
	"maps"
	"strings"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/e2e/rig"
)

func init() {
	maps.Copy(plumbing, map[string]string{
		"Auth.ByKey":         "TestAccessUnknownUserLooksLikeWrongKey, and nobody in every row",
		"Auth.ByToken":       "TestAccessByToken, and nobody in every row",
		"Auth.ByCertificate": "TestTLSClientCertificates",
		"Tunnels.Open":       "TestTunnelOpensOnlyItsWorkspace",
		"Sessions.Open":      "TestAccessRevocation",
		"Auth.RecordRefusal": "TestAccessByToken",
		"Users.KeyOptional":  "it takes no actor, and reads only flags",
		"Users.SeedAdmin":    "every gateway's start",
		"Repos.Seed":         "every gateway's start",
	})
}

var (
	forEveryUser  = expectations{allowed, allowed, allowed, refused}
	ownerOrAdmin  = expectations{allowed, notFound, allowed, refused}
	ownerOnly     = expectations{allowed, notFound, forbidden, refused}
	ownerInSecret = expectations{allowed, notFound, notFound, refused}
	adminOnly     = expectations{forbidden, forbidden, allowed, refused}
	listedToBoth  = expectations{allowed, hidden, allowed, refused}
	listedToOwner = expectations{allowed, hidden, hidden, refused}
)

const (
	onW        = `"workspace": "$W"`
	scopeW     = `"scope": {"workspace": "$W"}`
	scopeAll   = `"scope": {"global": true}`
	aPolicy    = "{version: 1, network_policies: {$N: {endpoints: [{host: example.test, port: 1}]}}}"
	forTheMenu = lacksPrefix + "the menu reads drafts before it shows them; here a draft that is read has been shown"
	useALogin  = lacksPrefix + "a login does it, with a shell or SFTP"
)

// call prepares by the API.
func (s *opScene) call(user, method, request string) {
	s.Helper()
	rig.Of(callByName(s.T, s.api[user], method, s.expand(request), "")).OK(s.T)
}

func byCall(user, method, request string) func(*opScene) {
	return func(s *opScene) { s.call(user, method, request) }
}

func withFile(s *opScene) { s.api["bob"].Run(s.vars["W"], "sh", "-c", s.expand("echo $N >$N")).OK() }

func fileIs(test string) func(*opScene) bool {
	return func(s *opScene) bool {
		return s.api["bob"].Run(s.vars["W"], "sh", "-c", s.expand("test "+test)).Status == 0
	}
}

func withDraft(s *opScene) {
	bob, port := s.api["bob"], uint32(1000+s.serial)
	s.call("bob", "ClearDrafts", onW)
	bob.Run(s.vars["W"], "postern-supervisor", "propose", "example.test", fmt.Sprint(port)).OK()
	for _, d := range rig.Of(bob.ListDrafts(bob.Ctx, new(pb.ListDraftsRequest))).OK(s.T).Drafts {
		if d.Port == port {
			s.vars["ID"] = d.Id
		}
	}
}

func withProvider(s *opScene) {
	s.call("bob", "CreateProvider", `"name": "$N", "type": "openai", "values": {"OPENAI_API_KEY": "sk-test"}`)
}

func withSharedProvider(s *opScene) {
	s.call("alice", "CreateProvider", `"name": "$N", "type": "openai", "shared": true, "values": {"OPENAI_API_KEY": "sk-test"}`)
}

func withSession(s *opScene) {
	bob := s.api["bob"]
	known := map[string]bool{}
	for _, session := range rig.Of(bob.ListSessions(bob.Ctx, new(pb.ListSessionsRequest))).OK(s.T).Sessions {
		known[session.Id] = true
	}
	rig.Of(bob.Begin(bob.Ctx, &pb.ExecStart{Workspace: s.vars["W"], Argv: []string{"sh", "-c", "echo; cat"}}).Recv()).OK(s.T)
	for _, session := range rig.Of(bob.ListSessions(bob.Ctx, new(pb.ListSessionsRequest))).OK(s.T).Sessions {
		if !known[session.Id] {
			s.vars["ID"] = session.Id
		}
	}
}

func withToken(s *opScene) {
	s.vars["ID"] = rig.Of(s.api["bob"].CreateToken(s.api["bob"].Ctx, new(pb.CreateTokenRequest))).OK(s.T).Token.Id
}

func withNewKey(s *opScene) { s.vars["KEY"] = strings.TrimSpace(s.g.Key(s.vars["N"])) }

func withBobsKey(s *opScene) {
	withNewKey(s)
	admin := s.api["alice"]
	s.vars["ID"] = rig.Of(admin.AddKeys(admin.Ctx, &pb.AddKeysRequest{User: "bob", PublicKeys: s.vars["KEY"]})).OK(s.T).Keys[0].Fingerprint
}

// Workspaces.
func init() {
	addOperations(
		operation{name: "Workspaces.List", want: listedToBoth, shows: "$W", command: "workspace list", rpc: "ListWorkspaces", request: `"allUsers": true`},
		operation{name: "Workspaces.Get", want: ownerOrAdmin, shows: "$W", command: "workspace show $W", rpc: "GetWorkspace", request: onW},
		operation{name: "Workspaces.Connect", want: ownerInSecret, shows: "api.git", command: "+$W cat README", rpc: lacks("it relays SSH; Exec runs a program")},
		operation{
			name: "Workspaces.Create", want: forEveryUser, records: "workspace create",
			command: lacks("`workspace start` and a login create one"), rpc: "CreateWorkspace", request: `"repo": "api", "branch": "$N", "wait": true`,
		},
		operation{name: "Workspaces.Start", want: ownerOnly, records: "workspace start", command: "workspace start $W", rpc: "StartWorkspace", request: onW},
		operation{name: "Workspaces.Stop", want: ownerOrAdmin, records: "workspace stop", command: "workspace stop $W", rpc: "StopWorkspace", request: onW},
		operation{
			name: "Workspaces.UnsavedWork", want: ownerOrAdmin, prepare: withFile, shows: "uncommitted",
			command: lacks("it is a step of `workspace delete`"), rpc: "GetUnsavedWork", request: onW,
		},
		operation{name: "Workspaces.Delete", want: ownerOrAdmin, records: "workspace delete", command: "workspace delete --yes $W", rpc: "DeleteWorkspace", request: onW},
		operation{name: "Events.Watch", want: ownerOrAdmin, shows: "$W", command: "workspace watch --json --until-ready $W", rpc: "Watch", request: onW},
		operation{
			name: "Events.Watch the log", want: ownerOrAdmin, shows: "has started", command: "workspace logs $W", rpc: "Watch", request: onW + `, "once": true`,
			prepare: func(s *opScene) { rig.Of(callByName(s.T, s.api["bob"], "Watch", s.expand(onW), "has started")).OK(s.T) },
		},
		operation{name: "Events.Changes", want: forEveryUser, shows: "$N", command: lacks("it only tells the menu to redraw"), rpc: lacks("it only tells the menu to redraw")},
		operation{
			name: "Terminals.Open", want: ownerOnly, shows: "sum 42", command: "-t workspace attach $W $N", stdin: "echo sum $((6*7)); exit\n",
			rpc: lacks("terminals are for people; programs have Exec"),
		},
		operation{
			name: "Terminals.List", want: ownerOrAdmin, prepare: func(s *opScene) { s.g.Feed("\x1dd", "bob", s.expand("workspace attach $W $N"), "-tt").OK() },
			shows: "$N", command: "workspace terminals $W", rpc: "ListTerminals", request: onW,
		},
	)
}

// Programs and files.
func init() {
	addOperations(
		operation{name: "Programs.Exec", want: ownerOnly, took: fileIs("-e $N"), command: useALogin, rpc: "Exec", request: `"start": {` + onW + `, "argv": ["touch", "$N"]}`},
		operation{name: "Files.Stat", want: ownerOnly, shows: "FILE_TYPE_FILE", command: useALogin, rpc: "StatFile", request: onW + `, "path": "README"`},
		operation{name: "Files.Read", want: ownerOnly, shows: "api.git", command: useALogin, rpc: "ReadFile", request: onW + `, "path": "README"`},
		operation{name: "Files.Write", want: ownerOnly, took: fileIs("-f $N"), command: useALogin, rpc: "WriteFile", request: `"start": {` + onW + `, "path": "$N"}`},
		operation{name: "Files.List", want: ownerOnly, shows: "README", command: useALogin, rpc: "ListFiles", request: onW + `, "path": "."`},
		operation{name: "Files.MakeFolder", want: ownerOnly, took: fileIs("-d $N"), command: useALogin, rpc: "MakeFolder", request: onW + `, "path": "$N"`},
		operation{name: "Files.Remove", want: ownerOnly, prepare: withFile, took: fileIs("! -e $N"), command: useALogin, rpc: "RemoveFile", request: onW + `, "path": "$N"`},
		operation{
			name: "Files.Rename", want: ownerOnly, prepare: withFile, took: fileIs("-e $N.new"),
			command: useALogin, rpc: "RenameFile", request: onW + `, "path": "$N", "newPath": "$N.new"`,
		},
		operation{name: "Files.Watch", want: ownerOnly, shows: "WATCHING", command: useALogin, rpc: "WatchFiles", request: onW + `, "path": "."`},
	)
}

// Providers and inference.
func init() {
	addOperations(
		operation{
			name: "Providers.Create", want: forEveryUser, records: "provider create", command: "provider create $N --type openai", stdin: "OPENAI_API_KEY=sk-test",
			rpc: "CreateProvider", request: `"name": "$N", "type": "openai", "values": {"OPENAI_API_KEY": "sk-test"}`,
		},
		operation{
			name: "Providers.Create shared", want: adminOnly, records: "provider create", command: "provider create $N --type openai --shared", stdin: "OPENAI_API_KEY=sk-test",
			rpc: "CreateProvider", request: `"name": "$N", "type": "openai", "shared": true, "values": {"OPENAI_API_KEY": "sk-test"}`,
		},
		operation{name: "Providers.List", want: listedToOwner, prepare: withProvider, shows: "$N", command: "provider list", rpc: "ListProviders"},
		operation{name: "Providers.Get", want: ownerInSecret, prepare: withProvider, shows: "OPENAI_API_KEY", command: "provider show $N", rpc: "GetProvider", request: `"name": "$N"`},
		operation{
			name: "Providers.Update", want: ownerInSecret, prepare: withProvider, records: "provider update", command: "provider update $N", stdin: "OPENAI_API_KEY=sk-new",
			rpc: "UpdateProvider", request: `"name": "$N", "values": {"OPENAI_API_KEY": "sk-new"}`,
		},
		operation{name: "Providers.Delete", want: ownerInSecret, prepare: withProvider, records: "provider delete", command: "provider delete --yes $N", rpc: "DeleteProvider", request: `"name": "$N"`},
		operation{name: "Providers.Delete shared", want: adminOnly, prepare: withSharedProvider, records: "provider delete", command: "provider delete --yes $N", rpc: "DeleteProvider", request: `"name": "$N"`},
		operation{
			name: "Providers.Attach", want: ownerOnly, prepare: withSharedProvider, records: "provider attach",
			command: "provider attach $N $W", rpc: "AttachProvider", request: onW + `, "name": "$N"`,
		},
		operation{
			name: "Providers.Detach", want: ownerOnly, records: "provider detach", command: "provider detach $N $W", rpc: "DetachProvider", request: onW + `, "name": "$N"`,
			prepare: func(s *opScene) { withSharedProvider(s); s.call("bob", "AttachProvider", onW+`, "name": "$N"`) },
		},
		operation{
			name: "Inference.SetRoute", want: adminOnly, prepare: withSharedProvider, records: "inference set",
			command: "inference set --provider $N --model m", rpc: "SetRoute", request: `"provider": "$N", "model": "m"`,
		},
		operation{name: "Inference.Route", want: forEveryUser, prepare: withRoute, shows: "$N", command: "inference show", rpc: "GetRoute"},
		operation{name: "Inference.Usage", want: listedToBoth, prepare: withUsage, shows: "$W", command: "inference usage --json", rpc: "ListUsage"},
		operation{name: "Inference.UnsetRoute", want: adminOnly, records: "inference unset", command: "inference unset", rpc: "UnsetRoute"},
	)
}

func withRoute(s *opScene) {
	s.vars["URL"] = rig.NewUpstream(s.T, "127.0.0.1", nil).Port
	s.call("alice", "CreateProvider", `"name": "$N", "type": "openai", "endpoints": ["http://127.0.0.1:$URL/v1"], "values": {"OPENAI_API_KEY": "sk-test"}`)
	s.call("alice", "SetRoute", `"provider": "$N", "model": "m"`)
}

func withUsage(s *opScene) {
	withRoute(s)
	bob := s.api["bob"]
	bob.Run(s.vars["W"], "curl", "-fsS", "http://inference.local/v1/chat/completions", "--json", `{"messages": []}`).OK()
	rig.Eventually(s.T, "the request is counted", func() bool {
		return strings.Contains(rig.Of(callByName(s.T, bob, "ListUsage", "", "")).OK(s.T), s.vars["W"])
	})
}

var withPolicy = byCall("bob", "SetPolicy", scopeW+`, "yaml": "`+aPolicy+`"`)

// Policy, drafts and settings.
func init() {
	addOperations(
		operation{name: "Policies.Set", want: ownerOrAdmin, records: "policy set", command: "policy set $W", stdin: aPolicy, rpc: "SetPolicy", request: scopeW + `, "yaml": "` + aPolicy + `"`},
		operation{name: "Policies.Get", want: ownerOrAdmin, prepare: withPolicy, shows: "$N", command: "policy show $W", rpc: "GetPolicy", request: scopeW},
		operation{name: "Policies.History", want: ownerOrAdmin, prepare: withPolicy, shows: "bob", command: "policy history $W", rpc: "ListPolicyVersions", request: scopeW},
		operation{
			name: "Policies.Check", want: ownerOrAdmin, prepare: withPolicy, shows: "$N",
			command: "policy check $W example.test:1", rpc: "CheckPolicy", request: scopeW + `, "url": "example.test:1"`,
		},
		operation{name: "Policies.Rollback", want: ownerOrAdmin, prepare: withPolicy, records: "policy rollback", command: "policy rollback $W 1", rpc: "RollbackPolicy", request: scopeW + `, "version": 1`},
		operation{name: "Policies.Unset", want: ownerOrAdmin, prepare: withPolicy, records: "policy unset", command: "policy unset $W", rpc: "UnsetPolicy", request: scopeW},
		operation{name: "Policies.Set globally", want: adminOnly, records: "policy set", command: "policy set --global", stdin: aPolicy, rpc: "SetPolicy", request: scopeAll + `, "yaml": "` + aPolicy + `"`},
		// This takes the row above back, which would override the drafts below.
		operation{name: "Policies.Unset globally", want: adminOnly, records: "policy unset", command: "policy unset --global", rpc: "UnsetPolicy", request: scopeAll},

		operation{name: "Drafts.List", want: ownerOrAdmin, prepare: withDraft, shows: "$ID", command: "draft list $W", rpc: "ListDrafts", request: onW},
		operation{name: "Drafts.List of all workspaces", want: listedToBoth, prepare: withDraft, shows: "$ID", command: "draft list", rpc: "ListDrafts"},
		operation{name: "Drafts.Get", want: ownerOrAdmin, prepare: withDraft, shows: "example.test", command: "draft show $ID", rpc: "GetDraft", request: `"id": "$ID"`},
		operation{name: "Drafts.History", want: ownerOrAdmin, prepare: withDraft, shows: "$ID", command: "draft history $W", rpc: "ListDecisions", request: onW},
		operation{name: "Drafts.Edit", want: ownerOrAdmin, prepare: withDraft, records: "draft edit", command: "draft edit $ID --port 2", rpc: "EditDraft", request: `"id": "$ID", "port": 2`},
		operation{name: "Drafts.Approve", want: ownerOrAdmin, prepare: withDraft, records: "draft approve", command: "draft approve $ID", rpc: "ApproveDraft", request: `"id": "$ID"`},
		operation{
			name: "Drafts.ApproveAll", want: ownerOrAdmin, prepare: withDraft, records: "draft approve",
			command: "draft approve --all --yes $W", rpc: "ApproveDrafts", request: onW + `, "includeUnseen": true`,
		},
		operation{name: "Drafts.Reject", want: ownerOrAdmin, prepare: withDraft, records: "draft reject", command: "draft reject $ID", rpc: "RejectDraft", request: `"id": "$ID"`},
		operation{
			name: "Drafts.Revoke", want: ownerOrAdmin, records: "draft revoke", command: "draft revoke $ID", rpc: "RevokeDraft", request: `"id": "$ID"`,
			prepare: func(s *opScene) { withDraft(s); s.call("bob", "ApproveDraft", `"id": "$ID"`) },
		},
		operation{name: "Drafts.Clear", want: ownerOrAdmin, prepare: withDraft, records: "draft clear", command: "draft clear $W", rpc: "ClearDrafts", request: onW},

		operation{name: "Settings.List", want: ownerOrAdmin, shows: "log_level", command: "settings list --workspace $W", rpc: "ListSettings", request: scopeW},
		operation{
			name: "Settings.Set", want: ownerOrAdmin, records: "settings set",
			command: "settings set log_level warn --workspace $W", rpc: "SetSetting", request: scopeW + `, "key": "log_level", "value": "warn"`,
		},
		operation{
			name: "Settings.Set that is for admins", want: expectations{forbidden, notFound, allowed, refused}, records: "settings set",
			command: "settings set max_pending_drafts 99 --workspace $W", rpc: "SetSetting", request: scopeW + `, "key": "max_pending_drafts", "value": "99"`,
		},
		operation{
			name: "Settings.Set globally", want: adminOnly, records: "settings set",
			command: "settings set log_level info --global", rpc: "SetSetting", request: scopeAll + `, "key": "log_level", "value": "info"`,
		},
		operation{name: "Settings.Unset", want: ownerOrAdmin, records: "settings unset", command: "settings unset log_level --workspace $W", rpc: "UnsetSetting", request: scopeW + `, "key": "log_level"`},
	)
}

// Sessions, tokens, users, keys, repos, images and the audit trail.
func init() {
	addOperations(
		operation{name: "Sessions.List", want: listedToBoth, prepare: withSession, shows: "$ID", command: "session list", rpc: "ListSessions"},
		operation{name: "Sessions.Kill", want: ownerOrAdmin, prepare: withSession, records: "session kill", command: "session kill $ID", rpc: "KillSession", request: `"id": "$ID"`},
		operation{name: "Tokens.Create", want: forEveryUser, shows: "pst_", records: "token create", command: "token create", rpc: "CreateToken"},
		operation{name: "Tokens.Create for a tunnel", want: ownerOnly, shows: "pst_", records: "token create", command: "token create --tunnel $W", rpc: "CreateToken", request: `"tunnelWorkspace": "$W"`},
		operation{name: "Tokens.List", want: listedToBoth, prepare: withToken, shows: "$ID", command: "token list", rpc: "ListTokens"},
		operation{name: "Tokens.Revoke", want: ownerOrAdmin, prepare: withToken, records: "token revoke", command: "token revoke $ID", rpc: "RevokeToken", request: `"id": "$ID"`},

		operation{name: "Auth.Whoami", want: forEveryUser, shows: "$ME", command: "whoami", rpc: "GetIdentity"},
		operation{name: "Users.List", want: adminOnly, shows: "carol", command: "user list", rpc: "ListUsers"},
		operation{name: "Users.Add", want: adminOnly, prepare: withNewKey, records: "user add", command: "user add $N", stdin: "$KEY", rpc: "AddUser", request: `"name": "$N", "publicKeys": "$KEY"`},
		operation{
			name: "Users.Remove", want: adminOnly, records: "user remove", command: "user remove --yes $N", rpc: "RemoveUser", request: `"name": "$N"`,
			prepare: func(s *opScene) { withNewKey(s); s.call("alice", "AddUser", `"name": "$N", "publicKeys": "$KEY"`) },
		},
		operation{name: "Keys.List", want: expectations{allowed, forbidden, allowed, refused}, prepare: withBobsKey, shows: "$ID", command: "key list --user bob", rpc: "ListKeys", request: `"user": "bob"`},
		operation{
			name: "Keys.Add", want: expectations{allowed, forbidden, allowed, refused}, prepare: withNewKey, records: "key add",
			command: "key add --user bob", stdin: "$KEY", rpc: lacks("a key would outlast the token that adds it to its own user"),
		},
		operation{
			name: "Keys.Add by token", want: adminOnly, prepare: withNewKey, records: "key add",
			command: lacks("commands take no token"), rpc: "AddKeys", request: `"user": "bob", "publicKeys": "$KEY"`,
		},
		operation{
			name: "Keys.Remove", want: expectations{allowed, forbidden, allowed, refused}, prepare: withBobsKey, records: "key remove",
			command: "key remove --yes --user bob $ID", rpc: "RemoveKey", request: `"user": "bob", "fingerprint": "$ID"`,
		},

		operation{name: "Repos.List", want: forEveryUser, shows: "$PATH", command: "repo list", rpc: "ListRepos"},
		operation{name: "Repos.Add", want: adminOnly, records: "repo add", command: "repo add $N $PATH", rpc: "AddRepo", request: `"name": "$N", "url": "$PATH"`},
		operation{
			name: "Repos.Remove", want: adminOnly, prepare: byCall("alice", "AddRepo", `"name": "$N", "url": "$PATH"`), records: "repo remove",
			command: "repo remove --yes $N", rpc: "RemoveRepo", request: `"name": "$N"`,
		},
		operation{name: "Images.Get", want: forEveryUser, shows: "{", command: "image show --json", rpc: "GetImage"},
		operation{name: "Images.Pull", want: expectations{forbidden, forbidden, rejected, refused}, command: "image pull NO::IMAGE", rpc: "PullImage", request: `"image": "NO::IMAGE"`},
		operation{name: "Audit.List", want: listedToBoth, shows: "workspace start", command: "audit --workspace $W", rpc: "ListAuditEvents", request: onW},
	)
}

// What only the menu asks for.
func init() {
	addOperations(
		operation{name: "Repos.Branches", want: forEveryUser, shows: "main", command: lacks("it fills the menu's picker"), rpc: lacks("it fills the menu's picker")},
		operation{name: "Drafts.Peek", want: listedToBoth, prepare: withDraft, shows: "example.test", command: forTheMenu, rpc: forTheMenu},
		operation{name: "Drafts.CountPending", want: listedToBoth, prepare: withDraft, shows: "1", command: forTheMenu, rpc: forTheMenu},
		operation{name: "Drafts.Preview", want: ownerOrAdmin, prepare: withDraft, shows: "example.test", command: forTheMenu, rpc: forTheMenu},
		operation{name: "Drafts.ApproveShown", want: ownerOrAdmin, prepare: withDraft, records: "draft approve", command: forTheMenu, rpc: forTheMenu},
	)
}
