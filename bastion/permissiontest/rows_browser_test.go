package permissiontest

const noRPC = lacksPrefix + "it is for a person with a browser"

func withSharedPort(s *scene) {
	_, err := s.control.Ports.Share(s.actors["bob"], s.vars["W"], "3000", false)
	check(s, err)
}

var browserRows = []operation{
	{name: "Ports.Link", want: ownerOnly, prepare: withSharedPort, shows: "/signin?code=", command: "port url $W 3000", rpc: noRPC},
	{name: "Ports.Link to one's page", want: forEveryUser, shows: "/signin?code=", command: "port url", rpc: noRPC},
	{name: "Ports.Share", want: ownerOnly, prepare: withSharedPort, records: "port share", command: "port share $W 3000", rpc: noRPC},
	{name: "Ports.List", want: ownerOrAdmin, prepare: withSharedPort, shows: "3000-$W", command: "port list $W", rpc: noRPC},
	{name: "Ports.Shared", want: expectations{hidden, allowed, allowed, refused}, prepare: withSharedPort, shows: "3000-$W", command: "port list", rpc: noRPC},
	{name: "Ports.Link to a shared address", want: forEveryUser, prepare: withSharedPort, shows: "/signin?code=", command: "port url http://3000-$W.localhost", rpc: noRPC},
	{name: "Ports.Unshare", want: ownerOrAdmin, prepare: withSharedPort, records: "port unshare", command: "port unshare $W 3000", rpc: noRPC},
	{name: "IDEs.Open", want: ownerOnly, shows: "/signin?code=", records: "ide open", command: "ide open $W", rpc: noRPC},
	{name: "IDEs.Get", want: ownerOrAdmin, shows: "ide-$W", command: "ide status $W", rpc: noRPC},
	{name: "IDEs.Stop", want: ownerOrAdmin, records: "ide stop", command: "ide stop $W", rpc: noRPC},
}
