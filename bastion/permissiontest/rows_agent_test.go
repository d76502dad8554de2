package permissiontest

var withRun = byCall("bob", "RunAgent", onW+`, "prompt": "$N"`)

// agentRows are for the repo's environment, a user's own settings, and the agent side, whose agent here is cat.
var agentRows = []operation{
	{name: "Workspaces.Environment", want: ownerOrAdmin, shows: "{", command: "workspace environment --json $W", rpc: "GetEnvironment", request: onW},
	{name: "Workspaces.Rebuild", want: ownerOnly, records: "workspace rebuild", command: "workspace rebuild $W", rpc: "RebuildWorkspace", request: onW},
	{
		name: "Settings.Set of one's own", want: forEveryUser, shows: "$N", records: "settings set",
		command: "settings set git_name $N", rpc: "SetSetting", request: `"scope": {"user": true}, "key": "git_name", "value": "$N"`,
	},
	{
		name: "Providers.AttachToAgent", want: ownerOnly, records: "provider attach",
		prepare: byCall("alice", "CreateProvider", `"name": "$N", "type": "github", "shared": true, "values": {"GITHUB_TOKEN": "test"}`),
		command: "provider attach $N $W:agent --unscoped", rpc: "AttachProvider", request: `"name": "$N", "workspace": "$W:agent", "forge": {"unscoped": true}`,
	},
	{name: "Agents.Start", want: ownerOnly, records: "agent start", command: "agent start $W", rpc: "StartAgent", request: onW},
	{name: "Agents.Get", want: ownerOrAdmin, shows: "idle", command: "agent status $W", rpc: "GetAgent", request: onW},
	{name: "Agents.Get with its task", want: expectations{allowed, notFound, hidden, refused}, prepare: withRun, shows: "$N", command: "agent status $W", rpc: "GetAgent", request: onW},
	{name: "Agents.Log", want: ownerOnly, prepare: withRun, shows: "$N", command: "agent logs $W", rpc: "ReadAgentLog", request: onW},
	{name: "Agents.Run", want: ownerOnly, records: "agent run", command: "agent run $W $N", rpc: "RunAgent", request: onW + `, "prompt": "$N"`},
	{name: "Agents.Exec", want: ownerOnly, shows: readme, command: "agent exec $W -- cat README", rpc: lacks("it is a shell for a person; Exec runs on the person side")},
	// Only opencode can be attached, which its owner is told. The rest of its code is that of Agents.Exec.
	{name: "Agents.Attach", want: expectations{rejected, notFound, forbidden, refused}, command: "-t agent attach $W", rpc: lacks("terminals are for people")},
	{name: "Agents.Stop", want: ownerOrAdmin, prepare: byCall("bob", "StartAgent", onW), records: "agent stop", command: "agent stop $W", rpc: "StopAgent", request: onW},
}
