package permissiontest

var withSnapshot = byCall("bob", "CreateSnapshot", onW+`, "name": "$N"`)

func withSharedSnapshot(s *scene) {
	withSnapshot(s)
	s.call("bob", "ShareSnapshot", `"name": "$N", "user": "carol"`)
}

const bobsSnapshot = `"name": "bob/$N"`

var snapshotRows = []operation{
	{name: "Snapshots.Create", want: ownerOnly, records: "snapshot create", command: "snapshot create $W $N", rpc: "CreateSnapshot", request: onW + `, "name": "$N"`},
	{name: "Snapshots.List", want: listedToBoth, prepare: withSnapshot, shows: "$N", command: "snapshot list", rpc: "ListSnapshots"},
	{
		name: "Snapshots.Restore", want: ownerOnly, prepare: withSnapshot, records: "snapshot restore",
		command: "snapshot restore bob/$N api+$N", rpc: "RestoreSnapshot", request: bobsSnapshot + `, "workspace": "api+$N"`,
	},
	{
		name: "Snapshots.Restore that is shared", want: expectations{allowed, allowed, forbidden, refused}, prepare: withSharedSnapshot, records: "snapshot restore",
		command: "snapshot restore bob/$N api+$N", rpc: "RestoreSnapshot", request: bobsSnapshot + `, "workspace": "api+$N"`,
	},
	{
		name: "Snapshots.Share", want: ownerOnly, prepare: withSnapshot, records: "snapshot share",
		command: "snapshot share bob/$N alice", rpc: "ShareSnapshot", request: bobsSnapshot + `, "user": "alice"`,
	},
	{
		name: "Snapshots.Share no longer", want: expectations{allowed, forbidden, forbidden, refused}, prepare: withSharedSnapshot, records: "snapshot unshare",
		command: "snapshot unshare bob/$N carol", rpc: "UnshareSnapshot", request: bobsSnapshot + `, "user": "carol"`,
	},
	{name: "Snapshots.Delete", want: ownerOrAdmin, prepare: withSnapshot, records: "snapshot delete", command: "snapshot delete --yes bob/$N", rpc: "DeleteSnapshot", request: bobsSnapshot},
	{
		name: "Snapshots.Delete that is shared", want: expectations{allowed, forbidden, allowed, refused}, prepare: withSharedSnapshot, records: "snapshot delete",
		command: "snapshot delete --yes bob/$N", rpc: "DeleteSnapshot", request: bobsSnapshot,
	},
}
