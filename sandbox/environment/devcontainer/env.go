package devcontainer

import (
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/tailscale/hujson"
)

const (
	maxVariables  = 256
	maxReferences = 64
	// An environment that is too large would keep every process from starting, the shell too.
	maxEnvironment = 64 << 10
)

var (
	variable     = regexp.MustCompile(`\$\{(\w+)(?::([^:{}]*)(?::([^{}]*))?)?\}`)
	containerEnv = regexp.MustCompile(`\$\{containerEnv:([^:{}]*)(?::([^{}]*))?\}`)
	variableName = regexp.MustCompile(`^[A-Za-z_][\w.-]{0,127}$`)

	// reserved name the account, the way to the gate, and the certificates that it needs trusted.
	reserved = strings.Fields(`HOME USER LOGNAME SHELL GIT_SSH_COMMAND NODE_USE_ENV_PROXY
		SSL_CERT_FILE CURL_CA_BUNDLE GIT_SSL_CAINFO REQUESTS_CA_BUNDLE PIP_CERT NODE_EXTRA_CA_CERTS AWS_CA_BUNDLE CARGO_HTTP_CAINFO DENO_CERT`)
	proxies = []string{"HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"}
)

// Reserved reports whether the sandbox needs a variable for itself.
func Reserved(name string) bool {
	return slices.Contains(reserved, name) || slices.Contains(proxies, strings.ToUpper(name)) ||
		strings.HasPrefix(name, "SSH_") || strings.HasPrefix(name, "POSTERN_")
}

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
			if p.grown += len(value); p.grown > MaxSize {
				p.fail(at, "variables make the file more than %d KiB larger; use fewer", MaxSize>>10)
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

// settable returns the variables of m that a repo may set.
func (p *parser) settable(m member) []member {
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
		case Reserved(v.name):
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
	for _, v := range p.settable(m) {
		value := p.value(v)
		if containerEnv.MatchString(value) || v.name == "PATH" && (strings.Contains(value, "$PATH") || strings.Contains(value, "${PATH}")) {
			p.notice("%s in containerEnv is not set, since it can use no other variable there; move it to remoteEnv, and write ${containerEnv:NAME}", v.name)
			continue
		}
		if p.config.ContainerEnv == nil {
			p.config.ContainerEnv = map[string]string{}
		}
		p.config.ContainerEnv[v.name] = value
	}
}

func (p *parser) remoteEnv(m member) {
	for _, v := range p.settable(m) {
		if p.config.RemoteEnv == nil {
			p.config.RemoteEnv = map[string]*string{}
		}
		if v.value.Value.Kind() == 'n' {
			p.config.RemoteEnv[v.name] = nil
			continue
		}
		value := p.value(v)
		if p.references += len(containerEnv.FindAllStringIndex(value, maxReferences+1)); p.references > maxReferences {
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

// Environment lays ContainerEnv over base, and RemoteEnv over both. The result is
// sorted, and names each variable once. In base, later entries win.
func (c Config) Environment(base []string) []string {
	container := map[string]string{}
	for _, entry := range base {
		if name, value, ok := strings.Cut(entry, "="); ok {
			container[name] = value
		}
	}
	// A stored Config can be older than the list of what is reserved.
	for name, value := range c.ContainerEnv {
		if !Reserved(name) {
			container[name] = value
		}
	}
	remote := maps.Clone(container)
	for name, value := range c.RemoteEnv {
		switch {
		case Reserved(name):
		case value == nil:
			delete(remote, name)
		default:
			remote[name] = containerEnv.ReplaceAllStringFunc(*value, func(match string) string {
				parts := containerEnv.FindStringSubmatch(match)
				if value, ok := container[parts[1]]; ok {
					return value
				}
				return parts[2]
			})
		}
	}
	env := make([]string, 0, len(remote))
	for _, name := range slices.Sorted(maps.Keys(remote)) {
		env = append(env, name+"="+remote[name])
	}
	return env
}
