package devcontainer

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxVariables  = 256
	maxReferences = 64
	// An environment that is too large would keep every process from starting, the shell too.
	maxEnvironment = 64 << 10
)

var (
	variable     = regexp.MustCompile(`\$\{(\w+)(?::([^:{}]*)(?::([^{}]*))?)?\}`)
	variableName = regexp.MustCompile(`^[A-Za-z_][\w.-]{0,127}$`)
)

// substitute leaves alone what is not the specification's, such as a shell's ${HOME}, and the kinds in keep.
func (p *parser) substitute(at hujson.Value, text string, keep ...string) string {
	values := map[string]string{
		"${containerWorkspaceFolder}":         p.variables.Checkout,
		"${localWorkspaceFolder}":             p.variables.Checkout,
		"${containerWorkspaceFolderBasename}": path.Base(p.variables.Checkout),
		"${localWorkspaceFolderBasename}":     p.variables.Basename,
		"${devcontainerId}":                   p.variables.ID,
	}
	return variable.ReplaceAllStringFunc(text, func(match string) string {
		if value, ok := values[match]; ok {
			if p.grown += len(value); p.grown > protocol.MaxDevcontainerSize {
				p.fail(at, "variables make the file more than %d KiB larger; use fewer", protocol.MaxDevcontainerSize>>10)
				return ""
			}
			return value
		}
		parts := variable.FindStringSubmatch(match)
		kind, name, fallback := parts[1], parts[2], parts[3]
		if kind != "localEnv" && kind != "env" || !variableName.MatchString(name) || slices.Contains(keep, kind) {
			return match
		}
		if fallback == "" {
			p.notice("${%s:%s} is empty: the variables of your machine and of the gateway are never read", kind, label(name))
		} else {
			p.notice("${%s:%s} has its default value: the variables of your machine and of the gateway are never read", kind, label(name))
		}
		return fallback
	})
}

// allowedVariables returns the variables of m that a repo may set.
func (p *parser) allowedVariables(m member) []member {
	members := p.object(m.value, m.name)
	if len(members) > maxVariables {
		p.fail(m.value, "%s has more than %d variables; remove some", m.name, maxVariables)
		return nil
	}
	return slices.DeleteFunc(members, func(v member) bool {
		switch {
		case !variableName.MatchString(v.name):
			name, _, _ := strings.Cut(v.name, "=") // what follows may be a secret
			p.notice("%q in %s is not set: a variable's name has only letters, digits and _", label(name), m.name)
		case protocol.IsReservedVariable(v.name):
			p.notice("%s in %s is refused: the sandbox needs its own value", v.name, m.name)
		default:
			return false
		}
		return true
	})
}

// value takes numbers and booleans as they are written, as other tools do.
func (p *parser) value(v member) string {
	if kind := v.value.Value.Kind(); kind == '0' || kind == 't' || kind == 'f' {
		return string(v.value.Value.(hujson.Literal))
	}
	return p.substitute(v.value, p.literal(v.value, "the value of "+v.name))
}

func (p *parser) containerEnv(m member) {
	for _, v := range p.allowedVariables(m) {
		value := p.value(v)
		if protocol.ContainerEnvReference.MatchString(value) || v.name == "PATH" && (strings.Contains(value, "$PATH") || strings.Contains(value, "${PATH}")) {
			p.notice("%s in containerEnv is not set, because a value there cannot refer to other variables; move it to remoteEnv, and write ${containerEnv:NAME}", v.name)
			continue
		}
		if p.config.ContainerEnv == nil {
			p.config.ContainerEnv = map[string]string{}
		}
		p.config.ContainerEnv[v.name] = value
	}
}

func (p *parser) remoteEnv(m member) {
	for _, v := range p.allowedVariables(m) {
		if p.config.RemoteEnv == nil {
			p.config.RemoteEnv = map[string]*string{}
		}
		if v.value.Value.Kind() == 'n' {
			p.config.RemoteEnv[v.name] = nil
			continue
		}
		value := p.value(v)
		if p.references += len(protocol.ContainerEnvReference.FindAllStringIndex(value, maxReferences+1)); p.references > maxReferences {
			p.fail(v.value, "remoteEnv uses ${containerEnv:…} more than %d times; use fewer", maxReferences)
		}
		p.config.RemoteEnv[v.name] = &value
	}
}

func (p *parser) checkEnvironment(root hujson.Value) {
	if p.err == nil && len(strings.Join(p.config.Environment(nil), " ")) > maxEnvironment {
		p.fail(root, "containerEnv and remoteEnv come to more than %d KiB; keep long values in files", maxEnvironment>>10)
	}
}
