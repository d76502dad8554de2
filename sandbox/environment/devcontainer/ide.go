package devcontainer

import (
	"encoding/json"
	"errors"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const maxOpenFiles, maxTasks = 16, 128

// ParseIDE reads .ambient/ide.json as Parse reads a devcontainer.json.
func ParseIDE(file []byte, v Variables) (ide protocol.IDE, err error) {
	p := &parser{variables: v}
	root, err := p.read(file)
	if err == nil {
		for _, section := range p.object(root, "the file") {
			if !slices.Contains([]string{"vscode", "startup", "portForwarding"}, section.name) {
				if section.name != "$schema" && section.name != "version" {
					p.notice("%q is not supported: only vscode, startup and portForwarding are used", label(section.name))
				}
				continue
			}
			for _, m := range p.object(section.value, section.name) {
				p.ideProperty(&ide, section.name+"."+m.name, m.value)
			}
		}
		err = p.err
	}
	if problem, ok := errors.AsType[*fault.Error](err); ok {
		return protocol.IDE{}, fault.New(problem.Kind, "%s", strings.Replace(problem.Message, "devcontainer.json", path.Base(protocol.IDEPath), 1))
	}
	ide.VSCode, ide.Notices = p.config.VSCode, p.config.Notices
	return ide, err
}

func (p *parser) ideProperty(ide *protocol.IDE, name string, v hujson.Value) {
	switch name {
	case "vscode.extensions":
		p.extensions(v)
	case "vscode.settings":
		p.settings(v)
	case "vscode.tasks":
		ide.Tasks = p.tasks(v)
	case "startup.openFiles":
		for _, entry := range p.array(v, name, maxOpenFiles) {
			file := path.Clean(strings.ReplaceAll(p.literal(entry, "each of "+name), `\`, "/"))
			if !filepath.IsLocal(file) || file == "." {
				p.notice("%q in %s is left out: it must be a file's path within the checkout", label(file), name)
			} else {
				ide.OpenFiles = append(ide.OpenFiles, file)
			}
		}
	case "portForwarding.rules":
		for _, entry := range p.array(v, name, maxPorts) {
			ide.Ports = append(ide.Ports, p.portRule(entry))
		}
	default:
		p.notice("%q is not supported, and has no effect", label(name))
	}
}

// tasks takes a list, or an object as in tasks.json. Their variables are the editor's, and stay as they are.
func (p *parser) tasks(v hujson.Value) json.RawMessage {
	if empty(v) {
		return nil
	}
	before, after := "", ""
	if v.Value.Kind() != '{' {
		for _, task := range p.array(v, "vscode.tasks", maxTasks) {
			p.object(task, "each of vscode.tasks")
		}
		before, after = `{"version":"2.0.0","tasks":`, "}"
	}
	v = v.Clone()
	v.Minimize()
	tasks, err := json.Marshal(json.RawMessage(before + string(v.Pack()) + after))
	if err != nil {
		p.fail(v, "vscode.tasks cannot be written as JSON; make them simpler")
	}
	return tasks
}

func (p *parser) portRule(v hujson.Value) (rule protocol.PortRule) {
	for _, m := range p.object(v, "each of portForwarding.rules") {
		literal, _ := m.value.Value.(hujson.Literal)
		switch m.name {
		case "port":
			if port, own := parsePort(strings.Trim(string(literal), `"`)); own {
				rule.Port.Port = port
			}
		case "label":
			rule.Label = p.portLabel(m.value)
		case "public":
			if rule.Public = string(literal) == "true"; !rule.Public && string(literal) != "false" {
				p.expect(m.value, "public", "true or false, without quotes")
			}
		default:
			p.notice("%q in portForwarding.rules is not supported: only port, label and public are used", label(m.name))
		}
	}
	if rule.Port.Port == 0 {
		p.fail(v, "each of portForwarding.rules needs a port, a whole number from 1 to 65535")
	} else if rule.Public {
		p.notice("port %d stays private until you share it with `port share W %[1]d --public`", rule.Port.Port)
	}
	return rule
}
