package command

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	aliasPrefix = "postern"
	maxAlias    = 40 // an alias ends up in the paths of control sockets, which are short
)

type hostBlock struct {
	Alias    string `json:"alias"`
	HostName string `json:"host_name"`
	Port     int    `json:"port"`
	User     string `json:"user"`
	// IdentityFile is set only where ssh would not find the key by itself.
	IdentityFile string `json:"identity_file,omitempty"`
	// Forwards are the forwardPorts of the workspace's devcontainer.json.
	Forwards []uint16 `json:"forwards"`
}

type sshConfig struct{}

func (sshConfig) Run(call *Call) error {
	repos, err := call.Control.Repos.List(call.Actor)
	if err != nil {
		return err
	}
	workspaces, err := call.Control.Workspaces.List(call.Actor, false, control.Whole)
	if err != nil {
		return err
	}
	// An alias must keep its meaning when more workspaces come, so the older one wins a clash.
	slices.SortStableFunc(workspaces, func(a, b control.Workspace) int { return a.Created.Compare(b.Created) })

	host, portText, _ := net.SplitHostPort(call.Address)
	port, _ := strconv.Atoi(portText)
	key := call.Identity.PathFor(call.Actor.User)
	blocks := []hostBlock{{aliasPrefix, host, port, call.Actor.User, key, []uint16{}}}
	add := func(name, login string, forwards ...uint16) {
		if i := slices.IndexFunc(blocks, func(b hostBlock) bool { return b.User == login }); i >= 0 {
			blocks[i].Forwards = append(blocks[i].Forwards, forwards...)
			return
		}
		base := plain.Label(aliasPrefix+"-"+name, maxAlias)
		alias := base
		for n := 2; slices.ContainsFunc(blocks, func(b hostBlock) bool { return b.Alias == alias }); n++ {
			alias = fmt.Sprint(base, "-", n)
		}
		blocks = append(blocks, hostBlock{alias, host, port, login, key, append([]uint16{}, forwards...)})
	}
	for _, r := range repos {
		add(r.Name, control.RepoLogin(call.Actor.User, r.Name))
	}
	for _, ws := range workspaces {
		name := ws.Name()
		if ws.Default {
			name = ws.Repo
		}
		env, err := call.Control.Workspaces.Environment(call.Actor, ws.ID)
		if err != nil {
			return err
		}
		var forwards []uint16
		for _, port := range env.Ports {
			forwards = append(forwards, port.Port)
		}
		add(name, ws.Login(), forwards...)
	}

	text := make([]string, len(blocks))
	for i, b := range blocks {
		text[i] = fmt.Sprintf("Host %s\n  HostName %s\n  Port %d\n  User %s", b.Alias, b.HostName, b.Port, b.User)
		if b.IdentityFile != "" {
			text[i] += "\n  IdentityFile " + control.SSHConfigWord(b.IdentityFile)
		}
		for _, forward := range b.Forwards {
			text[i] += fmt.Sprintf("\n  LocalForward %d localhost:%[1]d", forward)
		}
	}
	return done(call, blocks, strings.Join(text, "\n\n"))
}
