// Package access gathers, from the store, all that one side of a workspace may
// do at one moment. The gate, the callbacks and `policy check` all work from it.
package access

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
)

// Loader is safe for concurrent use.
type Loader struct {
	Store   *store.Store
	Ring    *keys.Ring
	Catalog *repo.Catalog
	// Mode is the operator's choice, for policies that make none.
	Mode policy.Mode
	Log  *slog.Logger
}

// Access is never changed once loaded.
type Access struct {
	Scope    store.Scope
	Owner    string
	Remote   repo.Remote
	Revision uint64
	// Agent is whether the workspace has its agent side on.
	Agent bool
	// Devcontainer is the stored protocol.Devcontainer, or nil.
	Devcontainer []byte

	Policy   Policy
	Settings settings.Values
	Grants   []policy.Grant
	// Providers and Credentials are in the order of Attached.
	Providers   []*provider.Provider
	Credentials []provider.Credential

	Route store.Route
	// Inference is nil if there is no route, or its provider is gone.
	Inference *provider.Provider
}

// Policy is the one in force, with its mode resolved.
type Policy struct {
	policy.Policy
	Record store.Policy
	Source string // global, workspace or default
}

// Hash identifies a document.
func Hash(yaml string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(yaml))) }

// Name is what commands call the side.
func (a *Access) Name() string {
	if a.Scope.Side == store.PersonSide {
		return a.Scope.Workspace
	}
	return a.Scope.Workspace + ":" + a.Scope.Side
}

// Decide is the verdict of the policy and the grants together.
func (a *Access) Decide(q policy.Query) policy.Verdict { return a.Policy.Decide(a.Grants, q) }

// Policy returns the global policy if there is one, else the scope's own, else the empty one.
func (l *Loader) Policy(tx store.Tx, scope store.Scope) (p Policy, err error) {
	p.Source = "global"
	if p.Record, err = tx.LatestPolicy(store.Global); err == nil && p.Record.YAML == "" {
		p.Source = "workspace"
		p.Record, err = tx.LatestPolicy(scope)
	}
	if err != nil {
		return p, err
	}
	if p.Record.YAML == "" {
		p.Source, p.Record.YAML = "default", policy.Empty
	}
	if p.Policy, err = policy.Load(p.Record.YAML); err != nil {
		err = fault.New(fault.Conflict, "the %s policy cannot be read (%s); replace it with `policy set`, or remove it with `policy unset`", p.Source, fault.Message(err))
	}
	// An owner's choice of audit ends when the operator switches to enforce.
	if p.Mode == "" && scope.Side == store.AgentSide {
		p.Mode = policy.Enforce
	} else if p.Mode == "" || p.Mode == policy.Audit && !p.Record.AuditByAdmin {
		p.Mode = l.Mode
	}
	return p, err
}

// Load reads the access of one side.
func (l *Loader) Load(ws store.Workspace, side string) (*Access, error) {
	remote, err := repo.Parse(ws.URL)
	if err != nil {
		return nil, err
	}
	permissions, err := l.Catalog.Permissions(remote)
	if err != nil {
		return nil, err
	}
	a := &Access{Scope: store.Scope{Workspace: ws.ID, Side: side}, Owner: ws.Owner, Remote: remote}
	var env store.Environment
	err = l.Store.View(func(tx store.Tx) error {
		var errs [9]error
		var attached []store.Provider
		var attachments store.Attachments
		ws, errs[0] = tx.Workspaces().GetOr(ws)
		a.Revision, errs[1] = tx.Revision()
		a.Policy, errs[2] = l.Policy(tx, a.Scope)
		a.Settings, errs[3] = settings.Load(tx, ws.ID)
		a.Route, errs[4] = tx.Routes().GetOr(store.Route{})
		env, errs[5] = tx.Environments().GetOr(store.Environment{Workspace: ws.ID})
		attachments, errs[6] = tx.Attachments().GetOr(store.Attachments{Scope: a.Scope})
		attached, errs[7] = Attached(tx, ws.Owner, a.Scope)
		a.Agent, a.Devcontainer = ws.Agent, env.Config
		for _, record := range attached {
			if p := l.Open(record); p != nil {
				if forge := attachments.Forges[record.Key()]; side == store.AgentSide && p.Type.GitUser != "" && !forge.Unscoped {
					p.Scope = &provider.Scope{Repo: remote, Branch: ws.Branch, Forge: forge, Kind: p.Type.Name}
					p.Record.Expose = false // the gate could not restrict an exposed value
				}
				a.attach(l.Ring, p)
			}
		}
		errs[8] = l.grantRepo(tx, a, permissions.Trusted)
		if record, err := tx.Providers().Get(a.Route.Provider); err == nil {
			if p := l.Open(record); p != nil && p.Type.API != "" {
				a.Inference = p
			}
		}
		return errors.Join(errs[:]...)
	})
	if err == nil && !env.Personal && side == store.PersonSide {
		err = l.grantDotfiles(a)
	}
	return a, err
}

// Open returns nil for a provider that cannot be unsealed, which must not lock anyone out of their files.
func (l *Loader) Open(record store.Provider) *provider.Provider {
	p, err := provider.Open(l.Ring, record)
	if err != nil {
		l.Log.Error("a provider cannot be decrypted and is skipped; set its values again with provider update", "error", err)
		return nil
	}
	return &p
}

func (a *Access) attach(ring *keys.Ring, p *provider.Provider) {
	a.Providers = append(a.Providers, p)
	a.Credentials = append(a.Credentials, p.Credentials(ring, a.Scope)...)
	// Where admins decide what may be reached, a user's custom provider must not bypass them.
	custom := len(p.Record.Endpoints) > 0
	if custom && !p.Record.Trusted && (a.Policy.Source == "global" || a.Settings.AdminApproves()) {
		return
	}
	for _, endpoint := range p.Endpoints {
		private := custom && p.Record.Trusted
		if p.Scope == nil {
			a.Grants = append(a.Grants, policy.Grant{To: endpoint.Address, Reason: "it is an endpoint of the provider " + p.Record.Name, Private: private})
		} else if slices.Contains(p.Scope.Addresses(), endpoint.Address) {
			a.Grants = append(a.Grants, p.Scope.Grant(endpoint.Address, private))
		}
	}
}

// Attached returns a side's providers in the order in which they were attached, by name or by themselves.
// Shared ones come last, so that nobody else's provider takes the place of the owner's.
func Attached(tx store.Tx, owner string, scope store.Scope) ([]store.Provider, error) {
	own, ownErr := tx.Providers().WithPrefix(owner + "/")
	shared, sharedErr := tx.Providers().WithPrefix("/")
	attachments, err := tx.Attachments().GetOr(store.Attachments{Scope: scope})
	since := func(p store.Provider) uint64 {
		if scope.Side != store.PersonSide || slices.Contains(attachments.Detached, p.Key()) {
			p.AutoAttach = 0
		}
		return cmp.Or(attachments.Providers[p.Key()], p.AutoAttach)
	}
	inOrder := func(all []store.Provider) []store.Provider {
		attached := slices.DeleteFunc(all, func(p store.Provider) bool { return since(p) == 0 })
		slices.SortFunc(attached, func(a, b store.Provider) int { return cmp.Compare(since(a), since(b)) })
		return attached
	}
	return append(inOrder(own), inOrder(shared)...), errors.Join(ownErr, sharedErr, err)
}

// Environment is what the side's processes get. If two providers set a variable, the first in Providers wins.
func (a *Access) Environment() map[string]string {
	env := map[string]string{}
	for _, c := range slices.Backward(a.Credentials) {
		env[c.Variable] = c.Placeholder
		if c.Provider.Record.Expose {
			env[c.Variable] = c.Value
		}
	}
	// gh ignores a remote on any host but github.com, unless it is told of that host.
	forge := provider.Origin{Scheme: repo.HTTPS, Address: policy.Address{Host: policy.CanonicalHost(a.Remote.Host), Port: 443}}
	if env["GH_HOST"] == "" && slices.ContainsFunc(a.Providers, func(p *provider.Provider) bool { return p.IsEnterpriseServer() && p.Serves(forge) }) {
		env["GH_HOST"] = forge.Host
	}
	return env
}

// HasCredentialFor reports whether a placeholder could be meant for address, so that the gate must read its requests.
func (a *Access) HasCredentialFor(address policy.Address) bool {
	return slices.ContainsFunc(a.Providers, func(p *provider.Provider) bool {
		// An exposed value needs no swap, and may be for a protocol that is not HTTP.
		return (!p.Record.Expose || p.Type.GitUser != "") &&
			slices.ContainsFunc(p.Endpoints, func(e provider.Endpoint) bool { return e.Address == address })
	})
}

// PortMaps says which addresses on the sandbox's loopback lead where through the
// gate. Tools bypass a proxy for loopback, so a repo or provider on the
// gateway's own appears at the same address on the sandbox's.
func (a *Access) PortMaps() map[string]string {
	maps := map[string]string{}
	for _, port := range []string{":80", ":443"} {
		maps[protocol.InferenceIP+port] = protocol.InferenceHost + port
	}
	if a.Agent && a.Scope.Side == store.PersonSide {
		maps[protocol.AgentAddress] = protocol.AgentHost + ":80"
	}
	for _, grant := range a.Grants {
		if listen := grant.To; protocol.IsLoopback(listen.Host) && grant.Private {
			listen.Host = strings.Replace(listen.Host, "localhost", "127.0.0.1", 1)
			maps[listen.String()] = grant.To.String()
		}
	}
	for _, rule := range a.Policy.Rules {
		for _, e := range rule.Endpoints {
			// No redirect takes an address on loopback. 127.0.0.1 is left to the sandbox's own servers.
			if address, err := netip.ParseAddr(e.Host); err == nil && address.Is4() && address.IsLoopback() && e.Host != "127.0.0.1" && len(e.AllowedIPs) > 0 {
				for _, port := range e.Ports {
					to := policy.Address{Host: e.Host, Port: port}.String()
					maps[to] = to
				}
			}
			if e.LocalPort != 0 {
				maps[fmt.Sprint("127.0.0.1:", e.LocalPort)] = policy.Address{Host: e.Host, Port: e.Ports[0]}.String()
			}
		}
	}
	return maps
}
