// Package repo knows git repositories from the outside: their addresses, which
// of them users may open, and the branches they have.
package repo

import (
	"net"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
)

// PathHost is the name under which the gate serves repos on the gateway's machine.
const PathHost = "repo.postern.internal"

const maxURL = 2048

// The schemes of a Remote.
const (
	HTTP  = "http"
	HTTPS = "https"
	SSH   = "ssh"
	File  = "file"
)

var defaultPorts = map[string]int{HTTP: 80, HTTPS: 443, SSH: 22}

var (
	hostPattern    = regexp.MustCompile(`^[a-z0-9_]([a-z0-9_.-]{0,251}[a-z0-9_])?$`)
	accountPattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@-]{0,127}$`)
	scpPattern     = regexp.MustCompile(`^(?:([^/:]+)@)?(\[[^/\]]+\]|[^/:@]+):(.+)$`)
)

// Remote is the checked address of a repo. No part of it can be taken for a git
// or ssh option, and it holds no credential.
type Remote struct {
	Scheme string
	User   string // SSH only
	Host   string // lower case; empty for File
	Port   int
	Path   string // relative only in the scp-like form, user@host:path
}

// Parse accepts http, https and ssh URLs, the scp-like form, and absolute paths.
// Its errors never repeat the input, which could hold a token.
func Parse(address string) (Remote, error) {
	remote, err := parse(address)
	if err == nil && strings.Trim(remote.Path, "/") == "" {
		return Remote{}, badURL("it names no repo")
	}
	return remote, err
}

func badURL(why string) error {
	return fault.New(fault.Invalid, "that is not a usable repo URL: %s. Use https://HOST/PATH, git@HOST:PATH, ssh://USER@HOST/PATH or an absolute path", why)
}

func parse(address string) (remote Remote, err error) {
	scp := scpPattern.FindStringSubmatch(address)
	switch {
	case len(address) > maxURL:
		return Remote{}, badURL("it is too long")
	case strings.HasPrefix(address, "/"):
		remote = Remote{Scheme: File, Path: path.Clean(address)}
	case strings.Contains(address, "://"):
		if remote, err = parseURL(address); err != nil {
			return Remote{}, err
		}
	case scp != nil && !strings.HasPrefix(scp[3], ":"): // "name::" would run a git remote helper
		remote = Remote{Scheme: SSH, User: scp[1], Host: strings.ToLower(strings.Trim(scp[2], "[]")), Port: defaultPorts[SSH], Path: scp[3]}
	default:
		return Remote{}, badURL("it has no scheme")
	}
	if remote.Scheme == SSH && remote.User == "" {
		remote.User = "git" // ssh would pick the name of whoever runs it, which differs by sandbox
	}
	remote.Path = strings.TrimRight(remote.Path, "/")
	return remote, remote.check()
}

func parseURL(address string) (Remote, error) {
	u, err := url.Parse(address)
	if err != nil {
		return Remote{}, badURL("it is malformed")
	}
	_, hasPassword := u.User.Password()
	switch {
	case hasPassword, u.User != nil && u.Scheme != SSH:
		return Remote{}, fault.New(fault.Invalid, "the repo URL contains a user name or credential, which every sandbox could read; give it without the part before the @")
	case u.RawQuery != "" || u.Fragment != "":
		return Remote{}, badURL("it has a query or a fragment")
	case u.Scheme == File && u.Host == "":
		return Remote{Scheme: File, Path: path.Clean(u.Path)}, nil
	case defaultPorts[u.Scheme] == 0:
		return Remote{}, badURL("its scheme is not supported")
	}
	remote := Remote{Scheme: u.Scheme, User: u.User.Username(), Host: strings.ToLower(u.Hostname()), Port: defaultPorts[u.Scheme], Path: u.Path}
	if u.Port() != "" {
		if remote.Port, err = strconv.Atoi(u.Port()); err != nil || remote.Port < 1 || remote.Port > 65535 {
			return Remote{}, badURL("its port is out of range")
		}
	}
	return remote, nil
}

func (r Remote) check() error {
	switch {
	case r.Scheme != File && !IsHost(r.Host):
		return badURL("its host is not a host name")
	case r.User != "" && !accountPattern.MatchString(r.User):
		return badURL("its user is not an account name")
	case strings.HasPrefix(r.Path, "-"), strings.ContainsFunc(r.Path, isControl), strings.Contains("/"+r.Path+"/", "/../"):
		return badURL("its path starts with a dash, or contains .. or a control character")
	}
	return nil
}

// IsHost reports whether s is a lower-case host name or an IP address.
func IsHost(s string) bool { return hostPattern.MatchString(s) || net.ParseIP(s) != nil }

func isControl(r rune) bool { return r < ' ' || r == 0x7f }

// Address is the host and port to dial.
func (r Remote) Address() string { return net.JoinHostPort(r.Host, strconv.Itoa(r.Port)) }

// String returns the form that Parse reads back and git accepts.
func (r Remote) String() string {
	if r.Scheme == File {
		return r.Path
	}
	host := strings.TrimSuffix(r.Address(), ":"+strconv.Itoa(defaultPorts[r.Scheme]))
	if r.User != "" {
		host = r.User + "@" + host
	}
	if r.Path != "" && r.Path[0] != '/' {
		return host + ":" + r.Path
	}
	return r.Scheme + "://" + host + (&url.URL{Path: r.Path}).EscapedPath()
}

// Canonical is the same for all spellings of one repo. It goes into workspace
// ids, so its rules are part of the stored format.
func (r Remote) Canonical() string {
	if r.Scheme == File {
		return r.Path
	}
	// Forges ignore both letter case and the suffix.
	r.Path = strings.TrimSuffix(strings.ToLower(r.Path), ".git")
	return r.String()
}

// CloneURL is the repo's address from inside a sandbox.
func (r Remote) CloneURL() string {
	if r.Scheme == File {
		return Remote{Scheme: HTTP, Host: PathHost, Port: defaultPorts[HTTP], Path: r.Path}.String()
	}
	return r.String()
}
