package permissiontest

import (
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
)

const useALogin = lacksPrefix + "a login does it, with a shell or SFTP"

func withFile(s *scene) { s.supervisor().WriteFile(s.vars["N"], s.vars["N"]) }

func hasFile(name string) func(*scene) bool {
	return func(s *scene) bool {
		_, exists := s.supervisor().ReadFile(s.expand(name))
		return exists
	}
}

func lacksFile(name string) func(*scene) bool {
	return func(s *scene) bool { return !hasFile(name)(s) }
}

func withLogLine(s *scene) {
	line := &callbackpb.LogLine{Level: "info", Message: s.expand("logged $N")}
	_, err := s.supervisor().Gateway().PushSandboxLogs(s.Context(), &callbackpb.SandboxLogs{Lines: []*callbackpb.LogLine{line}})
	check(s, err)
}

func withTerminal(s *scene) {
	s.supervisor().SetTerminals(protocol.Terminal{Name: s.vars["N"], Created: time.Now(), Command: "sh"})
}

var workspaceRows = []operation{
	{name: "Workspaces.List", want: listedToBoth, shows: "$W", command: "workspace list", rpc: "ListWorkspaces", request: `"allUsers": true`},
	{name: "Workspaces.Get", want: ownerOrAdmin, shows: "$W", command: "workspace show $W", rpc: "GetWorkspace", request: onW},
	{name: "Workspaces.Connect", want: ownerInSecret, shows: readme, command: "+$W cat README", rpc: lacks("it relays SSH; Exec runs a program")},
	{
		name: "Workspaces.Create", want: forEveryUser, records: "workspace create",
		command: lacks("`workspace start` and a login create one"), rpc: "CreateWorkspace", request: `"repo": "api", "branch": "$N", "wait": true`,
	},
	{name: "Workspaces.Start", want: ownerOnly, records: "workspace start", command: "workspace start $W", rpc: "StartWorkspace", request: onW},
	{name: "Workspaces.Stop", want: ownerOrAdmin, records: "workspace stop", command: "workspace stop $W", rpc: "StopWorkspace", request: onW},
	{
		name: "Workspaces.UnsavedWork", want: ownerOrAdmin, prepare: withFile, shows: "uncommitted",
		command: lacks("it is a step of `workspace delete`"), rpc: "GetUnsavedWork", request: onW,
	},
	{name: "Workspaces.Delete", want: ownerOrAdmin, records: "workspace delete", command: "workspace delete --yes $W", rpc: "DeleteWorkspace", request: onW},
	{name: "Events.Watch", want: ownerOrAdmin, shows: "$W", command: "workspace watch --json --until-ready $W", rpc: "Watch", request: onW},
	{
		name: "Events.Watch the log", want: ownerOrAdmin, shows: "logged $N", command: "workspace logs $W", rpc: "Watch", request: onW + `, "once": true`,
		prepare: withLogLine,
	},
	{name: "Events.Changes", want: forEveryUser, shows: "$N", command: lacks("it only tells the menu to redraw"), rpc: lacks("it only tells the menu to redraw")},
	{
		name: "Terminals.Open", want: ownerOnly, shows: readme, command: "-t workspace attach $W $N", stdin: "cat README\nexit\n",
		rpc: lacks("terminals are for people; programs have Exec"),
	},
	{
		name: "Terminals.List", want: ownerOrAdmin, prepare: withTerminal,
		shows: "$N", command: "workspace terminals $W", rpc: "ListTerminals", request: onW,
	},
}

var fileRows = []operation{
	{name: "Programs.Exec", want: ownerOnly, took: hasFile("$N"), command: useALogin, rpc: "Exec", request: `"start": {` + onW + `, "argv": ["touch", "$N"]}`},
	{name: "Files.Stat", want: ownerOnly, shows: "FILE_TYPE_FILE", command: useALogin, rpc: "StatFile", request: onW + `, "path": "README"`},
	{name: "Files.Read", want: ownerOnly, shows: readme, command: useALogin, rpc: "ReadFile", request: onW + `, "path": "README"`},
	{name: "Files.Write", want: ownerOnly, took: hasFile("$N"), command: useALogin, rpc: "WriteFile", request: `"start": {` + onW + `, "path": "$N"}`},
	{name: "Files.List", want: ownerOnly, shows: "README", command: useALogin, rpc: "ListFiles", request: onW + `, "path": "."`},
	{name: "Files.MakeFolder", want: ownerOnly, took: hasFile("$N/"), command: useALogin, rpc: "MakeFolder", request: onW + `, "path": "$N"`},
	{name: "Files.Remove", want: ownerOnly, prepare: withFile, took: lacksFile("$N"), command: useALogin, rpc: "RemoveFile", request: onW + `, "path": "$N"`},
	{
		name: "Files.Rename", want: ownerOnly, prepare: withFile, took: hasFile("$N.new"),
		command: useALogin, rpc: "RenameFile", request: onW + `, "path": "$N", "newPath": "$N.new"`,
	},
	{name: "Files.Watch", want: ownerOnly, shows: "WATCHING", command: useALogin, rpc: "WatchFiles", request: onW + `, "path": "."`},
}
