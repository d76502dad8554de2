package command

import (
	"cmp"

	"github.com/postern-ssh/postern/bastion/control"
)

type portCommands struct {
	List    portList    `cmd:"" help:"List a workspace's ports, with their labels and addresses."`
	URL     portURL     `cmd:"" name:"url" help:"Print a link that signs a browser in and opens a port; without arguments, it opens your list of workspaces."`
	Share   portShare   `cmd:"" help:"Let all users open a port, or anyone."`
	Unshare portUnshare `cmd:"" help:"Make a port private again, and close other users' connections."`
}

type portList struct {
	Workspace string `arg:"" name:"W"`
}

func (l portList) Run(call *Call) error {
	ports, err := call.Control.Ports.List(call.Actor, l.Workspace)
	if err != nil {
		return err
	}
	for _, port := range ports {
		if port.WantsPublic && port.Access != control.AudiencePublic && !call.json {
			call.note("the repo suggests making port %d public; if you agree, run `port share %s %[1]d --public`", port.Port, l.Workspace)
		}
	}
	return list(call, ports, []column[control.Port]{
		{"PORT", func(p control.Port) string { return string(p.Name) }},
		{"LABEL", func(p control.Port) string { return p.Label }},
		{"LISTENING", func(p control.Port) string {
			if p.Port == 0 {
				return ""
			}
			return cmp.Or(p.Program, yesNo(p.Listening))
		}},
		{"ACCESS", func(p control.Port) string { return string(p.Access) }},
		{"URL", func(p control.Port) string { return p.URL }},
	}, "no port is listening; start a server in the workspace, on localhost or on all addresses")
}

type portURL struct {
	Workspace string `arg:"" optional:"" name:"W"`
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
