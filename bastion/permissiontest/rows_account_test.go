package permissiontest

import (
	"slices"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
	"github.com/postern-ssh/postern/store"
)

// withSession starts a program of bob's, which runs until the row's end.
func withSession(s *scene) {
	before, err := s.control.Sessions.List(s.actors["bob"])
	check(s, err)
	stream, err := pb.NewExecServiceClient(s.api).Exec(withToken(s.Context(), s.tokens["bob"]))
	check(s, err)
	check(s, stream.Send(&pb.ExecRequest{Input: &pb.ExecRequest_Start{Start: &pb.ExecStart{Workspace: s.vars["W"], Argv: []string{"cat"}}}}))
	check(s, stream.Send(&pb.ExecRequest{Input: &pb.ExecRequest_Stdin{Stdin: []byte("\n")}}))
	_, err = stream.Recv()
	check(s, err)
	after, err := s.control.Sessions.List(s.actors["bob"])
	check(s, err)
	for _, session := range after {
		if !slices.ContainsFunc(before, func(old control.Session) bool { return old.ID == session.ID }) {
			s.vars["ID"] = session.ID
		}
	}
}

func withBobsToken(s *scene) {
	token, err := s.control.Tokens.Create(s.actors["bob"], control.TokenSpec{})
	check(s, err)
	s.vars["ID"] = token.ID
}

func withNewKey(s *scene) { s.vars["KEY"] = publicLine(newKey(s)) }

func withBobsKey(s *scene) {
	withNewKey(s)
	added, err := s.control.Keys.Add(s.actors["alice"], "bob", []byte(s.vars["KEY"]))
	check(s, err)
	s.vars["ID"] = added[0].Fingerprint
}

// withRemovedUser leaves a workspace of a removed user called $N.
func withRemovedUser(s *scene) {
	withNewKey(s)
	check(s, s.below.Config.Store.Update(func(tx store.Tx) error {
		ws := workspacetest.Workspace(s.vars["N"], s.vars["N"])
		ws.Phase = store.Sleeping
		return tx.Workspaces().Put(ws)
	}))
}

// accountRows are for sessions, tokens, users, keys, repos, images and the audit trail.
var accountRows = []operation{
	{name: "Sessions.List", want: listedToBoth, prepare: withSession, shows: "$ID", command: "session list", rpc: "ListSessions"},
	{name: "Sessions.Kill", want: ownerOrAdmin, prepare: withSession, records: "session kill", command: "session kill $ID", rpc: "KillSession", request: `"id": "$ID"`},
	{name: "Tokens.Create", want: forEveryUser, shows: "pst_", records: "token create", command: "token create", rpc: "CreateToken"},
	{name: "Tokens.Create for a tunnel", want: ownerOnly, shows: "pst_", records: "token create", command: "token create --tunnel $W", rpc: "CreateToken", request: `"tunnelWorkspace": "$W"`},
	{name: "Tokens.List", want: listedToBoth, prepare: withBobsToken, shows: "$ID", command: "token list", rpc: "ListTokens"},
	{name: "Tokens.Revoke", want: ownerOrAdmin, prepare: withBobsToken, records: "token revoke", command: "token revoke $ID", rpc: "RevokeToken", request: `"id": "$ID"`},

	{name: "Auth.Whoami", want: forEveryUser, shows: "$ME", command: "whoami", rpc: "GetIdentity"},
	{name: "Users.List", want: adminOnly, shows: "carol", command: "user list", rpc: "ListUsers"},
	{name: "Users.Add", want: adminOnly, prepare: withNewKey, records: "user add", command: "user add $N", stdin: "$KEY", rpc: "AddUser", request: `"name": "$N", "publicKeys": "$KEY"`},
	{
		name: "Users.Remove", want: adminOnly, records: "user remove", command: "user remove --yes $N", rpc: "RemoveUser", request: `"name": "$N"`,
		prepare: func(s *scene) { withNewKey(s); s.call("alice", "AddUser", `"name": "$N", "publicKeys": "$KEY"`) },
	},
	{name: "Users.Admins", want: forEveryUser, shows: "alice", command: "whoami", rpc: "ListAdmins"},
	{
		name: "Users.AddBack", want: adminOnly, prepare: withRemovedUser, records: "user add", command: "user add --take-over $N", stdin: "$KEY",
		rpc: "AddUser", request: `"name": "$N", "publicKeys": "$KEY", "takeOver": true`,
	},
	{
		name: "Users.Transfer", want: adminOnly, prepare: withRemovedUser, records: "user transfer", command: "user transfer --yes $N carol",
		rpc: "TransferUser", request: `"fromUser": "$N", "toUser": "carol"`,
	},
	{name: "Keys.List", want: expectations{allowed, forbidden, allowed, refused}, prepare: withBobsKey, shows: "$ID", command: "key list --user bob", rpc: "ListKeys", request: `"user": "bob"`},
	{
		name: "Keys.Add", want: expectations{allowed, forbidden, allowed, refused}, prepare: withNewKey, records: "key add",
		command: "key add --user bob", stdin: "$KEY", rpc: lacks("a key would outlast the token that adds it to its own user"),
	},
	{
		name: "Keys.Add by token", want: adminOnly, prepare: withNewKey, records: "key add",
		command: lacks("commands take no token"), rpc: "AddKeys", request: `"user": "bob", "publicKeys": "$KEY"`,
	},
	{
		name: "Keys.Remove", want: expectations{allowed, forbidden, allowed, refused}, prepare: withBobsKey, records: "key remove",
		command: "key remove --yes --user bob $ID", rpc: "RemoveKey", request: `"user": "bob", "fingerprint": "$ID"`,
	},

	{name: "Repos.List", want: forEveryUser, shows: "$PATH", command: "repo list", rpc: "ListRepos"},
	{name: "Repos.Branches", want: forEveryUser, shows: "main", command: lacks("it fills the menu's picker"), rpc: lacks("it fills the menu's picker")},
	{name: "Repos.Add", want: adminOnly, records: "repo add", command: "repo add $N $PATH", rpc: "AddRepo", request: `"name": "$N", "url": "$PATH"`},
	{
		name: "Repos.Remove", want: adminOnly, prepare: byCall("alice", "AddRepo", `"name": "$N", "url": "$PATH"`), records: "repo remove",
		command: "repo remove --yes $N", rpc: "RemoveRepo", request: `"name": "$N"`,
	},
	{name: "Images.Get", want: forEveryUser, shows: "{", command: "image show --json", rpc: "GetImage"},
	{name: "Images.Pull", want: expectations{forbidden, forbidden, rejected, refused}, command: "image pull NO::IMAGE", rpc: "PullImage", request: `"image": "NO::IMAGE"`},
	{name: "Audit.List", want: listedToBoth, shows: "workspace start", command: "audit --workspace $W", rpc: "ListAuditEvents", request: onW},
}
