package control

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

const (
	maxProviders = 100 // of one user, and shared ones
	maxEndpoints = 32
	maxPlaces    = 32
)

// Providers stores credentials, and attaches them to workspaces.
type Providers struct {
	store    *store.Store
	ring     *keys.Ring
	manager  *workspace.Manager
	catalog  *repo.Catalog
	access   *access.Loader
	finder   *finder
	recorder *recorder
}

var providerName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,39}$`)

// Provider describes a provider. Its values are not among the fields, and no operation returns them.
type Provider struct {
	Name      string   `json:"name"`
	Type      string   `json:"type"`
	Owner     string   `json:"owner"` // empty if shared
	Shared    bool     `json:"shared"`
	Endpoints []string `json:"endpoints"`
	// CredentialIn are the places in a request where its values may go, besides the usual ones.
	CredentialIn []string  `json:"credential_in"`
	GitUser      string    `json:"git_user"` // empty unless it is for a forge
	Variables    []string  `json:"variables"`
	Expose       bool      `json:"expose"`
	AutoAttach   bool      `json:"auto_attach"`
	Workspaces   []string  `json:"workspaces"` // the ids of the actor's that have it
	Inference    bool      `json:"inference"`  // the route uses it
	Created      time.Time `json:"created"`
	Updated      time.Time `json:"updated"`
	// Warnings say what about it will not work, and what to do.
	Warnings []string `json:"warnings"`

	described provider.Provider
}

// ProviderSpec is what to create or change. In an update, what is nil or empty stays as it is.
type ProviderSpec struct {
	Name, Type string
	Shared     bool
	Endpoints  []string
	// CredentialIn replaces the declared places. NoPlaces alone drops them all.
	CredentialIn       []string
	GitUser            string
	Expose, AutoAttach *bool
	// Env is a .env file, and Values go over it. Unset names variables to drop.
	Values map[string]string
	Env    []byte
	Unset  []string
}

// getProvider finds the actor's own provider of that name, else a shared one.
// Nobody, not even an admin, can name another user's.
func getProvider(tx store.Tx, actor Actor, name string) (store.Provider, error) {
	if _, err := account(tx, actor); err != nil {
		return store.Provider{}, err
	}
	for _, owner := range []string{actor.User, ""} {
		if record, err := tx.Providers().Get(store.Provider{Owner: owner, Name: strings.ToLower(name)}.Key()); !errors.Is(err, store.ErrNotFound) {
			return record, err
		}
	}
	return store.Provider{}, fault.New(fault.NotFound, "you have no provider of that name; see them with `provider list`")
}

func getProviderToChange(tx store.Tx, actor Actor, name string) (store.Provider, error) {
	record, err := getProvider(tx, actor, name)
	if err == nil && record.Owner == "" {
		err = requireAdmin(tx, actor, "change a shared provider")
	}
	return record, err
}

// List lists the actor's own and the shared ones.
func (ps *Providers) List(actor Actor) ([]Provider, error) {
	return store.Read(ps.store, func(tx store.Tx) ([]Provider, error) {
		if _, err := account(tx, actor); err != nil {
			return nil, err
		}
		own, ownErr := tx.Providers().WithPrefix(actor.User + "/")
		shared, sharedErr := tx.Providers().WithPrefix("/")
		described, err := describeProviders(tx, actor, append(own, shared...))
		return described, errors.Join(ownErr, sharedErr, err)
	})
}

// Get describes one provider.
func (ps *Providers) Get(actor Actor, name string) (Provider, error) {
	return store.Read(ps.store, func(tx store.Tx) (Provider, error) {
		record, err := getProvider(tx, actor, name)
		if err != nil {
			return Provider{}, err
		}
		return describeProvider(tx, actor, record)
	})
}

func describeProvider(tx store.Tx, actor Actor, record store.Provider) (Provider, error) {
	described, err := describeProviders(tx, actor, []store.Provider{record})
	return described[0], err
}

func describeProviders(tx store.Tx, actor Actor, records []store.Provider) ([]Provider, error) {
	users, usersErr := attachedWorkspaces(tx, actor.User)
	route, err := tx.Routes().GetOr(store.Route{})
	described := make([]Provider, len(records))
	for i, record := range records {
		p, describeErr := provider.Describe(record)
		described[i] = Provider{
			Name: record.Name, Type: record.Type, Owner: record.Owner, Shared: record.Owner == "",
			Variables: provider.Variables(record), CredentialIn: append([]string{}, record.Places...), GitUser: p.Type.GitUser,
			Warnings: providerWarnings(record), described: p,
			Expose: record.Expose, AutoAttach: record.AutoAttach != 0, Inference: route.Provider == record.Key(),
			Workspaces: append([]string{}, users[record.Key()]...), Created: record.Created, Updated: record.Updated,
		}
		for _, endpoint := range p.Endpoints {
			described[i].Endpoints = append(described[i].Endpoints, endpoint.String())
		}
		err = errors.Join(err, describeErr)
	}
	return described, errors.Join(usersErr, err)
}

// Create names the provider after its type if spec does not.
func (ps *Providers) Create(actor Actor, spec ProviderSpec) (created Provider, err error) {
	err = ps.recorder.change(actor, func(tx store.Tx) (change, error) {
		record := store.Provider{ID: rand.Text(), Owner: actor.User, Created: store.Now()}
		_, err := account(tx, actor)
		if spec.Shared {
			record.Owner, err = "", requireAdmin(tx, actor, "share providers")
		}
		if err != nil {
			return change{}, err
		}
		kind, err := provider.FindType(spec.Type)
		if err != nil {
			return change{}, err
		}
		record.Type = kind.Name
		if record.Name, err = freeProviderName(tx, actor, record, strings.ToLower(spec.Name)); err != nil {
			return change{}, err
		}
		if created, err = ps.save(tx, actor, record, spec); err != nil {
			return change{}, err
		}
		return change{action: "provider create", target: record.Name, detail: created.reach(), egress: created.AutoAttach || created.Inference}.narrowTo(tx, created)
	})
	return created, err
}

func freeProviderName(tx store.Tx, actor Actor, record store.Provider, name string) (string, error) {
	if siblings, err := tx.Providers().WithPrefix(record.Owner + "/"); err != nil || len(siblings) >= maxProviders {
		return "", cmp.Or(err, fault.New(fault.Limit, "there are %d providers already, which is the limit; delete one with `provider delete`", maxProviders))
	}
	taken := func(name string) bool {
		_, err := getProvider(tx, actor, name)
		return err == nil
	}
	switch {
	case name == "":
		name = record.Type
		for n := 2; taken(name); n++ {
			name = fmt.Sprint(record.Type, "-", n)
		}
	case !providerName.MatchString(name):
		return "", fault.New(fault.Invalid, "a provider's name is up to 40 letters, digits and ._-; its values go on stdin, never in the command")
	case taken(name):
		return "", fault.New(fault.Exists, "the provider %s already exists; change it with `provider update %[1]s`, or choose another name", name)
	}
	return name, nil
}

// Update applies to the next request of every sandbox that has the provider.
func (ps *Providers) Update(actor Actor, spec ProviderSpec) (updated Provider, err error) {
	err = ps.recorder.change(actor, func(tx store.Tx) (change, error) {
		record, err := getProviderToChange(tx, actor, spec.Name)
		if err != nil {
			return change{}, err
		}
		if updated, err = ps.save(tx, actor, record, spec); err != nil {
			return change{}, err
		}
		return change{action: "provider update", target: record.Name, detail: updated.reach(), egress: true}.narrowTo(tx, updated)
	})
	return updated, err
}

func (ps *Providers) save(tx store.Tx, actor Actor, record store.Provider, spec ProviderSpec) (Provider, error) {
	before := record
	if err := spec.applyTo(&record); err != nil {
		return Provider{}, err
	} else if len(spec.Endpoints) > 0 {
		record.Trusted = requireAdmin(tx, actor, "") == nil
	}
	values, err := ps.mergeValues(before, record, spec)
	if err != nil {
		return Provider{}, err
	}
	if spec.AutoAttach != nil && *spec.AutoAttach != (record.AutoAttach != 0) {
		if record.AutoAttach = 0; *spec.AutoAttach {
			record.AutoAttach, err = nextRevision(tx)
		}
	}
	record.Updated = store.Now()
	ring := ps.ring
	if err := errors.Join(err, tx.RequireMaster(ring.ID(), ring.Fingerprint()), provider.Seal(ring, &record, values), tx.Providers().Put(record)); err != nil {
		return Provider{}, err
	}
	saved, err := describeProvider(tx, actor, record)
	if record.GitUser == "" && record.Type == "gitlab" && strings.HasPrefix(provider.Provider{Type: saved.described.Type, Values: values}.Key(), "gldt-") {
		saved.Warnings = append(saved.Warnings, "git can use a deploy token only with its own user name; add that with `provider update "+record.Name+" --git-user NAME`")
	}
	return saved, err
}

// Delete destroys a provider's values, and detaches it everywhere.
func (ps *Providers) Delete(actor Actor, name string) (deleted Provider, err error) {
	err = ps.recorder.change(actor, func(tx store.Tx) (change, error) {
		record, err := getProviderToChange(tx, actor, name)
		if err != nil {
			return change{}, err
		}
		deleted, err = describeProvider(tx, actor, record)
		attachments, readErr := attachmentsFor(tx, record)
		if err := errors.Join(err, readErr, deleteProviders(tx, attachments, record)); err != nil {
			return change{}, err
		}
		return change{action: "provider delete", target: record.Name, egress: true}.narrowTo(tx, deleted)
	})
	return deleted, err
}
