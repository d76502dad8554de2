package e2e

import (
	"maps"
	"strings"
)

// withScriptedIDE puts an IDE on the PATH of bob's workspace, unless one is there.
func withScriptedIDE(s *opScene) {
	const install = `mkdir ~/ide && cat >~/ide/code-server && chmod +x ~/ide/* && echo '{"remoteEnv": {"PATH": "/home/bob/ide:${containerEnv:PATH}"}}' >.devcontainer.json`
	if s.g.Feed(strings.Replace(scriptedIDE, "cat ~/private >/workspace/leak\n", "", 1), "bob+api", install).Status == 0 {
		s.g.Run("bob", "workspace rebuild api").OK()
	}
}

func withSharedPort(s *opScene) { s.g.Run("bob", "port share api 3000").OK() }

func init() {
	noRPC := lacks("it is for a person with a browser")
	maps.Copy(plumbing, map[string]string{
		"SignIns.RedeemLink":   "TestWebPortsAreListedAndProxied",
		"SignIns.Ticket":       "TestWebPortsShareAndRevoke",
		"SignIns.RedeemTicket": "TestWebPortsAreListedAndProxied",
		"SignIns.Authenticate": "TestWebPortsAreListedAndProxied",
		"Auth.ByEmail":         "TestBrowserSingleSignOn",
		"Sites.Open":           "TestWebPortsShareAndRevoke",
	})
	addOperations(
		operation{name: "Ports.Link", want: ownerOnly, prepare: withSharedPort, shows: "/signin?code=", command: "port url $W 3000", rpc: noRPC},
		operation{name: "Ports.Link to one's page", want: forEveryUser, shows: "/signin?code=", command: "port url", rpc: noRPC},
		operation{name: "Ports.Share", want: ownerOnly, prepare: withSharedPort, records: "port share", command: "port share $W 3000", rpc: noRPC},
		operation{name: "Ports.List", want: ownerOrAdmin, prepare: withSharedPort, shows: "3000-$W", command: "port list $W", rpc: noRPC},
		operation{name: "Ports.Unshare", want: ownerOrAdmin, prepare: withSharedPort, records: "port unshare", command: "port unshare $W 3000", rpc: noRPC},
		operation{name: "IDEs.Open", want: ownerOnly, prepare: withScriptedIDE, shows: "/signin?code=", records: "ide open", command: "ide open $W", rpc: noRPC},
		operation{name: "IDEs.Get", want: ownerOrAdmin, shows: "ide-$W", command: "ide status $W", rpc: noRPC},
		operation{name: "IDEs.Stop", want: ownerOrAdmin, records: "ide stop", command: "ide stop $W", rpc: noRPC},
	)
}
