package devcontainer

import (
	"encoding/json"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxPorts      = 64
	maxExtensions = 128
)

// An extension's id ends up on a command line, so it can be neither an option nor a path.
var extensionID = regexp.MustCompile(`^[A-Za-z0-9][\w-]{0,63}\.[A-Za-z0-9][\w-]{0,127}(@[\w.+-]{1,32})?$`)

// parsePort reads "3000" and "host:3000", and reports whether the host is the sandbox.
func parsePort(text string) (port uint16, own bool) {
	host, number, ok := strings.Cut(text, ":")
	if !ok {
		host, number = "localhost", text
	}
	n, err := strconv.ParseUint(number, 10, 16)
	if err != nil {
		return 0, false
	}
	return uint16(n), host == "localhost" || host == "127.0.0.1"
}

func (p *parser) forwardPorts(m member) {
	for _, v := range p.array(m.value, m.name, maxPorts) {
		var text string
		if v.Value.Kind() == '"' {
			text = p.string(v, m.name)
		} else if number, ok := v.Value.(hujson.Literal); ok {
			text = string(number)
		}
		switch port, own := parsePort(text); {
		case text == "0":
			p.notice("forwardPorts has 0, which is not a valid port")
		case port == 0:
			p.fail(v, "each of forwardPorts must be a whole number from 1 to 65535, or \"localhost:PORT\"")
		case !own:
			p.notice("forwardPorts %q is not supported: only the sandbox's own ports are forwarded", label(text))
		case !slices.Contains(p.config.Ports, protocol.Port{Port: port}):
			p.config.Ports = append(p.config.Ports, protocol.Port{Port: port})
		}
	}
}

func (p *parser) portsAttributes(m member, labels map[uint16]string) {
	for _, entry := range p.object(m.value, m.name) {
		port, own := parsePort(entry.name)
		if !own {
			p.notice("portsAttributes %q is not supported: only a single port of the sandbox can have a label", label(entry.name))
			continue
		}
		for _, attribute := range p.object(entry.value, "each of portsAttributes") {
			if attribute.name == "label" {
				labels[port] = p.portLabel(attribute.value)
			} else {
				p.notice("%q in portsAttributes is not supported: only label is used", label(attribute.name))
			}
		}
	}
}

func (p *parser) portLabel(v hujson.Value) string {
	if empty(v) {
		return ""
	}
	return label(strings.Join(strings.Fields(p.string(v, "a port's label")), " "))
}

func (p *parser) customizations(m member) {
	for _, tool := range p.object(m.value, m.name) {
		if tool.name != "vscode" {
			p.notice("customizations for %q are not supported: only those for vscode are used", label(tool.name))
			continue
		}
		for _, property := range p.object(tool.value, "customizations.vscode") {
			switch property.name {
			case "extensions":
				p.extensions(property.value)
			case "settings":
				p.settings(property.value)
			default:
				p.notice("%q in customizations.vscode is not supported: only extensions and settings are used", label(property.name))
			}
		}
	}
}

func (p *parser) extensions(list hujson.Value) {
	ids := &p.config.VSCode.Extensions
	for _, v := range p.array(list, "extensions", maxExtensions) {
		if id := p.string(v, "each of extensions"); !extensionID.MatchString(id) {
			p.notice("the extension %q is left out: only names such as publisher.name or publisher.name@1.2.3 are supported", label(id))
		} else if !slices.Contains(*ids, id) {
			*ids = append(*ids, id)
		}
	}
}

func (p *parser) settings(v hujson.Value) {
	if len(p.object(v, "settings")) == 0 {
		return
	}
	for value := range v.All() {
		if value.Value.Kind() == '"' {
			// ${env:…} is also a variable of the editor, which resolves it in the sandbox.
			value.Value = hujson.String(p.substitute(*value, p.literal(*value, "a setting"), "env"))
		}
	}
	v.Minimize()
	// Marshal's spelling is the one that comes back from the store.
	settings, err := json.Marshal(json.RawMessage(v.Pack()))
	if err != nil {
		p.fail(v, "settings cannot be written as JSON; make them simpler")
	}
	p.config.VSCode.Settings = settings
}
