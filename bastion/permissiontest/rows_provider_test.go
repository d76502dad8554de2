package permissiontest

import (
	"github.com/postern-ssh/postern/store"
)

func withProvider(s *scene) {
	s.call("bob", "CreateProvider", `"name": "$N", "type": "openai", "values": {"OPENAI_API_KEY": "sk-test"}`)
}

func withSharedProvider(s *scene) {
	s.call("alice", "CreateProvider", `"name": "$N", "type": "openai", "shared": true, "values": {"OPENAI_API_KEY": "sk-test"}`)
}

func withRoute(s *scene) {
	s.call("alice", "CreateProvider", `"name": "$N", "type": "openai", "values": {"OPENAI_API_KEY": "sk-test"}`)
	s.call("alice", "SetRoute", `"provider": "$N", "model": "m"`)
}

// withUsage counts a request, as the gate does.
func withUsage(s *scene) {
	withRoute(s)
	s.below.Journal.Use(store.Usage{Workspace: s.vars["W"], Requests: 1})
}

var providerRows = []operation{
	{
		name: "Providers.Create", want: forEveryUser, records: "provider create", command: "provider create $N --type openai", stdin: "OPENAI_API_KEY=sk-test",
		rpc: "CreateProvider", request: `"name": "$N", "type": "openai", "values": {"OPENAI_API_KEY": "sk-test"}`,
	},
	{
		name: "Providers.Create shared", want: adminOnly, records: "provider create", command: "provider create $N --type openai --shared", stdin: "OPENAI_API_KEY=sk-test",
		rpc: "CreateProvider", request: `"name": "$N", "type": "openai", "shared": true, "values": {"OPENAI_API_KEY": "sk-test"}`,
	},
	{name: "Providers.List", want: listedToOwner, prepare: withProvider, shows: "$N", command: "provider list", rpc: "ListProviders"},
	{name: "Providers.Get", want: ownerInSecret, prepare: withProvider, shows: "OPENAI_API_KEY", command: "provider show $N", rpc: "GetProvider", request: `"name": "$N"`},
	{
		name: "Providers.Update", want: ownerInSecret, prepare: withProvider, records: "provider update", command: "provider update $N", stdin: "OPENAI_API_KEY=sk-new",
		rpc: "UpdateProvider", request: `"name": "$N", "values": {"OPENAI_API_KEY": "sk-new"}`,
	},
	{name: "Providers.Delete", want: ownerInSecret, prepare: withProvider, records: "provider delete", command: "provider delete --yes $N", rpc: "DeleteProvider", request: `"name": "$N"`},
	{name: "Providers.Delete shared", want: adminOnly, prepare: withSharedProvider, records: "provider delete", command: "provider delete --yes $N", rpc: "DeleteProvider", request: `"name": "$N"`},
	{
		name: "Providers.Attach", want: ownerOnly, prepare: withSharedProvider, records: "provider attach",
		command: "provider attach $N $W", rpc: "AttachProvider", request: onW + `, "name": "$N"`,
	},
	{
		name: "Providers.Detach", want: ownerOnly, records: "provider detach", command: "provider detach $N $W", rpc: "DetachProvider", request: onW + `, "name": "$N"`,
		prepare: func(s *scene) { withSharedProvider(s); s.call("bob", "AttachProvider", onW+`, "name": "$N"`) },
	},
	{
		name: "Inference.SetRoute", want: adminOnly, prepare: withSharedProvider, records: "inference set",
		command: "inference set --provider $N --model m", rpc: "SetRoute", request: `"provider": "$N", "model": "m"`,
	},
	{name: "Inference.Route", want: forEveryUser, prepare: withRoute, shows: "$N", command: "inference show", rpc: "GetRoute"},
	{name: "Inference.Usage", want: listedToBoth, prepare: withUsage, shows: "$W", command: "inference usage --json", rpc: "ListUsage"},
	{name: "Inference.UnsetRoute", want: adminOnly, records: "inference unset", command: "inference unset", rpc: "UnsetRoute"},
}
