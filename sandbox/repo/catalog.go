package repo

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// Catalog decides which repos users may open: those an admin registered, and
// those on a git host that the operator named.
type Catalog struct {
	Store *store.Store
	// Hosts may be named in a login. Default is the one of them that need not be, or nil.
	Hosts   []Remote
	Default *Remote
	// Private are the gateway's own files and folders, which no repo may lie in or lead to.
	Private []string
}

// ParseHost reads a git host as the operator gives it: a host name, which means
// HTTPS, or a URL that repo paths are appended to.
func ParseHost(host string) (Remote, error) {
	if !strings.Contains(host, "://") {
		host = "https://" + host
	}
	remote, err := parse(host)
	if err != nil || remote.Scheme == File {
		return Remote{}, errors.New("a git host must be a name such as github.com, or a URL without a credential such as ssh://git@git.example.com")
	}
	return remote, nil
}

// Resolve turns the repo part of a user name into a Remote.
func (c *Catalog) Resolve(name string) (Remote, error) {
	return store.Read(c.Store, func(tx store.Tx) (Remote, error) { return c.ResolveIn(tx, name) })
}

// ResolveIn is Resolve within a transaction.
func (c *Catalog) ResolveIn(tx store.Tx, name string) (Remote, error) {
	registered, err := tx.Repos().Get(strings.ToLower(name))
	if err == nil {
		return Parse(registered.URL)
	} else if !errors.Is(err, store.ErrNotFound) {
		return Remote{}, err
	}

	first, rest, nested := strings.Cut(name, "/")
	var host Remote
	path := name
	switch i := slices.IndexFunc(c.Hosts, func(h Remote) bool { return strings.EqualFold(h.Host, first) }); {
	case nested && i >= 0:
		host, path = c.Hosts[i], rest
	case strings.Contains(first, ".") && strings.Contains(rest, "/"):
		// With only two parts, a dot is more likely in an owner's name, as in jane.doe/api.
		return Remote{}, fault.New(fault.Denied, "the git host %s is not allowed here. Ask an admin to register the repo, or to start the gateway with --allow-git-host %[1]s", first)
	case nested && c.Default != nil:
		host = *c.Default
	default:
		return Remote{}, fault.New(fault.NotFound, "the repo %q was not found: none is registered under that name. See the names with the command `repo list`, or %s", name, c.otherRepos())
	}
	host.Path = fmt.Sprintf("%s/%s.git", host.Path, strings.TrimSuffix(path, ".git"))
	return Parse(host.String())
}

// otherRepos says how to reach a repo that is not registered.
func (c *Catalog) otherRepos() string {
	switch {
	case c.Default != nil:
		return "write OWNER~REPO for one on the git host"
	case len(c.Hosts) > 0:
		return "write " + c.Hosts[0].Host + "~OWNER~REPO for one on that git host"
	}
	return "ask an admin to register it"
}

// Permissions is what admins currently allow for a repo.
type Permissions struct {
	// Trusted means that it is registered or on a named git host. Its address may then be a private one.
	Trusted bool
	// Writable means that it is a path on the gateway's machine that accepts pushes.
	Writable bool
}

// Permissions is read again each time, so that removing a repo ends access to it at once.
func (c *Catalog) Permissions(remote Remote) (Permissions, error) {
	repos, err := store.Read(c.Store, func(tx store.Tx) ([]store.Repo, error) { return tx.Repos().All() })
	permissions := Permissions{Trusted: slices.ContainsFunc(c.Hosts, func(h Remote) bool { return h.Address() == remote.Address() })}
	for _, registered := range repos {
		if other, err := Parse(registered.URL); err == nil && other.Canonical() == remote.Canonical() {
			permissions.Trusted = true
			permissions.Writable = permissions.Writable || registered.Writable
		}
	}
	return permissions, err
}
