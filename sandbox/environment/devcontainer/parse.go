package devcontainer

import (
	"strings"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxImage    = 512
	maxCommands = 16 // of one hook
	maxArgs     = 256
	maxCommand  = 64 << 10 // Linux takes 128 KiB for one argument
)

const (
	notBuilt     = "is not supported: Postern builds no images, and uses `image` or else the gateway's default; build and push the image, and name it in `image`"
	noCompose    = "is not supported: Postern runs no Compose services, only one sandbox from `image` or else the gateway's default"
	noFeatures   = "is not supported: no feature is installed; use an image that has them, or install them in postCreateCommand"
	noPrivileges = "is refused: the sandbox runs with no capabilities and under Postern's own restrictions"
)

// unsupported are the specification's properties that have no effect, with what happens instead.
var unsupported = map[string]string{
	"build": notBuilt, "dockerFile": notBuilt, "context": notBuilt,
	"dockerComposeFile": noCompose, "service": noCompose, "runServices": noCompose,
	"features": noFeatures, "overrideFeatureInstallOrder": noFeatures,
	"privileged": noPrivileges, "capAdd": noPrivileges, "securityOpt": noPrivileges, "runArgs": noPrivileges,

	"initializeCommand":    "is refused: it would run on the gateway's machine; move it to onCreateCommand, which runs in the sandbox",
	"mounts":               "is refused: a repo can mount neither the host's paths nor volumes; the checkout and the home folder persist",
	"workspaceMount":       "is refused: a repo cannot mount the host's paths; the checkout is on the workspace's own volume",
	"extends":              "is not supported: only this file is read; copy into it what it needs",
	"extendsMergeMode":     "is not supported: only this file is read",
	"appPort":              "is not supported: no port is published; list it in forwardPorts",
	"otherPortsAttributes": "is not supported: only the labels in portsAttributes are used",
	"hostRequirements":     "is not supported: the gateway's operator sets the size of sandboxes",
	"secrets":              "is not supported: attach a provider to the workspace instead",
	"waitFor":              "is not supported: a repo cannot choose which hooks a login waits for",
	"userEnvProbe":         "is not supported: no shell is probed for variables; set them in remoteEnv",
	"shutdownAction":       "is not supported: the workspace sleeps when it is idle",
}

// Parse reads JSON with comments and trailing commas. Its error is a *fault.Error.
func Parse(file []byte, v Variables) (protocol.Devcontainer, error) {
	p := &parser{variables: v}
	root, err := p.read(file)
	if err != nil {
		return protocol.Devcontainer{}, err
	}
	if root.Value.Kind() != '{' {
		p.fail(root, "the file must be an object, in { }")
	}
	labels := map[uint16]string{}
	members := p.object(root, "the file")
	// These come first so that no flood of lesser notices can crowd them out.
	for _, m := range members {
		if instead, ok := unsupported[m.name]; ok && !empty(m.value) {
			p.notice("%s %s", m.name, instead)
		}
	}
	for _, m := range members {
		if _, ok := unsupported[m.name]; !ok && m.value.Value.Kind() != 'n' {
			p.property(m, labels)
		}
	}
	for i, port := range p.config.Ports {
		p.config.Ports[i].Label = labels[port.Port]
		delete(labels, port.Port)
	}
	if len(labels) > 0 {
		p.notice("portsAttributes labels ports that are not in forwardPorts, which has no effect; add them to forwardPorts")
	}
	p.checkEnvironment(root)
	if p.err != nil {
		return protocol.Devcontainer{}, p.err
	}
	return p.config, nil
}

func (p *parser) property(m member, labels map[uint16]string) {
	c := &p.config
	switch m.name {
	case "$schema", "name", "init", "updateRemoteUserUID":
		// Nothing to do: a sandbox always has an init, and its user owns the checkout.
	case "image":
		if c.Image = strings.TrimSpace(p.string(m.value, m.name)); len(c.Image) > maxImage {
			p.fail(m.value, "image is longer than %d bytes; write it as in registry.example.com/team/workspace:2", maxImage)
		}
	case "containerEnv":
		p.containerEnv(m)
	case "remoteEnv":
		p.remoteEnv(m)
	case "onCreateCommand":
		c.OnCreate = p.hook(m)
	case "updateContentCommand":
		c.UpdateContent = p.hook(m)
	case "postCreateCommand":
		c.PostCreate = p.hook(m)
	case "postStartCommand":
		c.PostStart = p.hook(m)
	case "postAttachCommand":
		c.PostAttach = p.hook(m)
	case "forwardPorts":
		p.forwardPorts(m)
	case "portsAttributes":
		p.portsAttributes(m, labels)
	case "customizations":
		p.customizations(m)
	case "extensions", "settings":
		p.notice("%s is no longer read at the top of the file; move it into customizations.vscode", m.name)
	case "remoteUser", "containerUser":
		if user, _, _ := strings.Cut(p.string(m.value, m.name), ":"); user == "root" || user == "0" {
			p.notice("%s root is refused: everything runs as you, without privileges", m.name)
		} else if user != "" {
			p.notice("%s is not supported: everything runs as you, not as %q", m.name, label(user))
		}
	case "workspaceFolder":
		if strings.TrimRight(p.string(m.value, m.name), "/") != p.variables.Checkout {
			p.notice("workspaceFolder is not supported: the checkout is always %s, which ${containerWorkspaceFolder} names", p.variables.Checkout)
		}
	case "overrideCommand":
		if m.value.Value.Kind() != 't' {
			p.notice("overrideCommand false is not supported: the image's own command never runs; start it in postStartCommand")
		}
	default:
		p.notice("%q is not a property that Postern knows, and has no effect; check its spelling", label(m.name))
	}
}

func (p *parser) hook(hook member) (commands []protocol.Command) {
	members := []member{{value: hook.value}}
	if hook.value.Value.Kind() == '{' {
		members = p.object(hook.value, hook.name)
	}
	if len(members) > maxCommands {
		p.fail(hook.value, "%s has more than %d commands; move them into a script", hook.name, maxCommands)
		return nil
	}
	for _, m := range members {
		if args := p.command(m.value, hook.name); len(args) > 0 {
			commands = append(commands, protocol.Command{Name: label(m.name), Args: args})
		}
	}
	return commands
}

func (p *parser) command(v hujson.Value, hook string) (args []string) {
	switch v.Value.Kind() {
	case '"':
		if line := p.string(v, hook); strings.TrimSpace(line) != "" {
			args = []string{"/bin/sh", "-c", line}
		}
	case '[':
		for _, arg := range p.array(v, hook, maxArgs) {
			args = append(args, p.string(arg, "each argument in "+hook))
		}
		if len(args) > 0 && args[0] == "" {
			p.fail(v, "a command in %s starts with an empty string; name its program first", hook)
		}
	default:
		p.expect(v, "a command in "+hook, "a string or an array of strings")
	}
	if len(strings.Join(args, " ")) > maxCommand {
		p.fail(v, "a command in %s is longer than %d KiB; move it into a script", hook, maxCommand>>10)
	}
	return args
}
