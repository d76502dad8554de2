package command

import (
	"cmp"
	"strconv"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

type portCommands struct {
	List    portList    `cmd:"" help:"List a workspace's ports, with their labels and addresses; without a workspace, those that other users share with you."`
	URL     portURL     `cmd:"" name:"url" help:"Print a link that signs a browser in and opens a port; without arguments, it opens your list of workspaces."`
	Share   portShare   `cmd:"" help:"Let all users open a port, or anyone."`
	Unshare portUnshare `cmd:"" help:"Make a port private again, and close other users' connections."`
}

type portList struct {
	Workspace string `arg:"" optional:"" name:"W"`
}

func (l portList) Run(call *Call) error {
	if l.Workspace == "" {
		return listSharedPorts(call)
	}
	ws, err := call.Control.Workspaces.Get(call.Actor, l.Workspace)
	if err != nil {
		return err
	}
	ports, err := call.Control.Ports.List(call.Actor, ws.ID)
	if err != nil {
		return err
	}
	if !call.json {
		if l.advise(call, ws, ports); ws.Phase.Stopped() && len(ports) == 0 {
			return nil
		}
	}
	return list(call, ports, []column[control.Port]{
		{"PORT", func(p control.Port) string { return string(p.Name) }},
		{"LABEL", func(p control.Port) string { return p.Label }},
		{"LISTENING", func(p control.Port) string {
			if p.Failed {
				return "failed"
			} else if p.Port == 0 {
				return ""
			}
			return cmp.Or(p.Program, yesNo(p.Listening))
		}},
		{"ACCESS", func(p control.Port) string { return string(p.Access) }},
		{"URL", func(p control.Port) string { return p.URL }},
	}, "no port is listening; start a server in the workspace, on localhost or on all addresses")
}

func (l portList) advise(call *Call, ws control.Workspace, ports []control.Port) {
	name, own := l.Workspace, ws.User == call.Actor.User
	if plain.ShellWord(name) != name { // the id needs no quotes, which both a shell and the gateway would take off
		name = ws.ID
	}
	if ws.Phase.Stopped() && own {
		call.note("%s is asleep, so nothing listens; wake it with `workspace start %s`", ws.Name(), name)
	} else if ws.Phase.Stopped() {
		call.note("%s is asleep, so nothing listens", ws.Name())
	}
	for _, port := range ports {
		if port.Reason != "" {
			call.note("the %s has failed: %s", port.Label, port.Reason)
		} else if own && port.WantsPublic && port.Access != control.AudiencePublic {
			call.note("the repo suggests making port %d public; if you agree, run `port share %s %[1]d --public`", port.Port, name)
		}
	}
}

func listSharedPorts(call *Call) error {
	ports, err := call.Control.Ports.Shared(call.Actor)
	if err != nil {
		return err
	} else if len(ports) > 0 && !call.json {
		call.note("other users share these with you; to sign a browser in, run `port url`. For your own ports, name a workspace")
	}
	return list(call, ports, []column[control.SharedPort]{
		{"USER", func(p control.SharedPort) string { return p.User }},
		{"WORKSPACE", func(p control.SharedPort) string { return p.Repo + "+" + p.Branch }},
		{"PHASE", func(p control.SharedPort) string { return string(p.Phase) }},
		{"PORT", func(p control.SharedPort) string { return strconv.Itoa(int(p.Port)) }},
		{"LABEL", func(p control.SharedPort) string { return p.Label }},
		{"URL", func(p control.SharedPort) string { return p.URL }},
	}, "no other user shares a port with you. For your own ports, name one of the workspaces in `workspace list`")
}

type portURL struct {
	Workspace string `arg:"" optional:"" name:"W" help:"Your workspace; or alone, the address of any port that you may open."`
	Port      string `arg:"" optional:"" name:"PORT" help:"A number, ide or agent."`
}

func (u portURL) Run(call *Call) error {
	link, err := call.Control.Ports.Link(call.Actor, u.Workspace, u.Port)
	if err != nil {
		return err
	}
	call.explainLink(link)
	return done(call, link, link.URL)
}

func (c *Call) explainLink(link control.Link) {
	if !c.json {
		c.note("this link signs a browser in as you. It works once, until %s. Do not share it; the address to bookmark is %s", stamp(link.Expires), link.Address)
	}
}

type portShare struct {
	Workspace string `arg:"" name:"W"`
	Port      string `arg:"" name:"PORT"`
	Public    bool   `help:"Allow anyone who can reach the gateway, without signing in."`
}

func (s portShare) Run(call *Call) error {
	port, err := call.Control.Ports.Share(call.Actor, s.Workspace, s.Port, s.Public)
	if err != nil {
		return err
	} else if s.Public {
		return done(call, port, "Anyone can open "+port.URL)
	}
	return done(call, port, "Every user who has signed in can open "+port.URL)
}

type portUnshare struct {
	Workspace string `arg:"" name:"W"`
	Port      string `arg:"" name:"PORT"`
	ignoresYes
}

func (u portUnshare) Run(call *Call) error {
	port, err := call.Control.Ports.Unshare(call.Actor, u.Workspace, u.Port)
	if err != nil {
		return err
	}
	return done(call, port, "Port "+string(port.Name)+" is private.")
}
