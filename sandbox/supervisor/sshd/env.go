//go:build linux

package sshd

import (
	"maps"
	"net"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
)

// What one session's env requests may add up to.
const (
	maxEnvRequests = 128 // as in sshd
	maxEnvBytes    = 64 << 10
)

type variables map[string]string

func (v variables) list() []string {
	list := make([]string, 0, len(v))
	for name, value := range v {
		list = append(list, name+"="+value)
	}
	slices.Sort(list)
	return list
}

// clientEnv collects the variables that a client sends.
type clientEnv struct {
	variables       variables
	requests, bytes int
}

func (e *clientEnv) accept(payload []byte, forcedCommand bool) bool {
	var req struct{ Name, Value string }
	if e.requests == maxEnvRequests || e.bytes+len(payload) > maxEnvBytes || ssh.Unmarshal(payload, &req) != nil ||
		req.Name == "" || strings.ContainsAny(req.Name, "=\x00") || strings.ContainsRune(req.Value, 0) ||
		!clientMaySet(req.Name, forcedCommand) {
		return false
	}
	if e.variables == nil {
		e.variables = variables{}
	}
	e.variables[req.Name] = req.Value
	e.requests++
	e.bytes += len(payload)
	return true
}

// clientMaySet is generous, because a user with a shell can set anything anyway. It only keeps
// out what describes the sandbox, which `SendEnv *` would replace with a laptop's values.
func clientMaySet(name string, forcedCommand bool) bool {
	if forcedCommand {
		// This user has no shell, and BASH_ENV, LD_PRELOAD and similar variables would give them one.
		return name == "LANG" || strings.HasPrefix(name, "LC_") || name == "GIT_PROTOCOL"
	}
	switch name {
	case "HOME", "USER", "LOGNAME", "SHELL", "PATH", "SHLVL":
		return false
	}
	switch strings.ToUpper(name) {
	case "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY":
		return false
	}
	return !strings.HasPrefix(name, "SSH_") && !strings.HasPrefix(name, "POSTERN_")
}

// environment layers the base, then the client's variables, then those that describe the login.
func (s *session) environment(shell string) variables {
	env := variables{"PATH": "/usr/local/bin:/usr/bin:/bin"}
	if s.login.Env != nil {
		for _, entry := range s.login.Env() {
			if name, value, ok := strings.Cut(entry, "="); ok {
				env[name] = value
			}
		}
	}
	// bash reads ~/.bashrc for a command when it sees SSH_CLIENT and is the outermost shell.
	delete(env, "SHLVL")
	maps.Copy(env, s.env.variables)

	account := s.login.Account
	env["HOME"], env["USER"], env["LOGNAME"], env["SHELL"] = account.Home, account.Name, account.Name, shell
	clientHost, clientPort := splitAddress(s.login.Client)
	serverHost, serverPort := splitAddress(s.login.Server)
	env["SSH_CLIENT"] = clientHost + " " + clientPort + " " + serverPort
	env["SSH_CONNECTION"] = clientHost + " " + clientPort + " " + serverHost + " " + serverPort
	if t := s.terminal; t != nil {
		env["SSH_TTY"] = t.slave.Name()
		if t.term != "" {
			env["TERM"] = t.term
		}
	}
	if s.display != nil {
		env["DISPLAY"] = s.display.name
	}
	if path := s.agent.path(); path != "" {
		env["SSH_AUTH_SOCK"] = path
	}
	return env
}

// splitAddress falls back on sshd's words for a connection that is not a socket.
func splitAddress(address string) (host, port string) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "UNKNOWN", "65535"
	}
	return host, port
}
