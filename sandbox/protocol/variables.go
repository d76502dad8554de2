package protocol

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

// ContainerEnvReference matches ${containerEnv:NAME} and ${containerEnv:NAME:default}.
var ContainerEnvReference = regexp.MustCompile(`\$\{containerEnv:([^:{}]*)(?::([^{}]*))?\}`)

var (
	// reservedVariables set the account, the connection to the gate, and the trusted certificates.
	reservedVariables = strings.Fields(`HOME USER LOGNAME SHELL GIT_SSH_COMMAND NODE_USE_ENV_PROXY
		SSL_CERT_FILE CURL_CA_BUNDLE GIT_SSL_CAINFO REQUESTS_CA_BUNDLE PIP_CERT NODE_EXTRA_CA_CERTS AWS_CA_BUNDLE CARGO_HTTP_CAINFO DENO_CERT`)
	proxyVariables = []string{"HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"}
)

// IsReservedVariable reports whether the sandbox needs a variable for itself.
func IsReservedVariable(name string) bool {
	return slices.Contains(reservedVariables, name) || slices.Contains(proxyVariables, strings.ToUpper(name)) ||
		strings.HasPrefix(name, "SSH_") || strings.HasPrefix(name, "POSTERN_")
}

// Environment applies ContainerEnv to base, and then RemoteEnv. The result is
// sorted, and names each variable once. In base, later entries win.
func (c Devcontainer) Environment(base []string) []string {
	container := map[string]string{}
	for _, entry := range base {
		if name, value, ok := strings.Cut(entry, "="); ok {
			container[name] = value
		}
	}
	// A stored Devcontainer can be older than the list of what is reserved.
	for name, value := range c.ContainerEnv {
		if !IsReservedVariable(name) {
			container[name] = value
		}
	}
	remote := maps.Clone(container)
	for name, value := range c.RemoteEnv {
		switch {
		case IsReservedVariable(name):
		case value == nil:
			delete(remote, name)
		default:
			remote[name] = ContainerEnvReference.ReplaceAllStringFunc(*value, func(match string) string {
				parts := ContainerEnvReference.FindStringSubmatch(match)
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
