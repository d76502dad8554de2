package provider

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Provider is a record with its values unsealed. It never leaves the gateway.
type Provider struct {
	Record    store.Provider
	Type      Type
	Endpoints []Endpoint
	Places    []Place // those that its owner has declared
	Values    map[string]string
	// Scope, if set, limits what the values may be used for.
	Scope *Scope
}

// Seal stores values in record, bound to its id so that they cannot be moved to another.
func Seal(ring *keys.Ring, record *store.Provider, values map[string]string) error {
	plain, err := json.Marshal(values)
	record.Variables, record.Sealed = slices.Sorted(maps.Keys(values)), ring.Seal(plain, "provider "+record.ID)
	return err
}

// Describe is Open without the values.
func Describe(record store.Provider) (p Provider, err error) {
	p.Record = record
	if p.Type, err = FindType(record.Type); err != nil {
		return p, err
	}
	texts := record.Endpoints
	if len(texts) == 0 {
		texts = p.Type.Endpoints
	}
	p.Endpoints = make([]Endpoint, len(texts))
	for i, text := range texts {
		if p.Endpoints[i], err = ParseEndpoint(text); err != nil {
			return p, err
		}
	}
	p.Places = make([]Place, len(record.Places))
	for i, text := range record.Places {
		if p.Places[i], err = ParsePlace(text); err != nil {
			return p, err
		}
	}
	p.Type.GitUser = cmp.Or(record.GitUser, p.Type.GitUser)
	if p.IsEnterpriseServer() {
		p.Type.Keys = slices.Concat(p.Type.Keys, enterpriseKeys)
	}
	return p, nil
}

// enterpriseKeys are the only variables in which gh looks for the token of a GitHub Enterprise Server.
var enterpriseKeys = []string{"GH_ENTERPRISE_TOKEN", "GITHUB_ENTERPRISE_TOKEN"}

var githubsOwn = regexp.MustCompile(`(^|\.)(github|githubusercontent|ghe)\.com$`)

// IsEnterpriseServer reports whether the provider is for a GitHub that its users host themselves.
func (p Provider) IsEnterpriseServer() bool {
	return p.Type.Name == "github" && !slices.ContainsFunc(p.Endpoints, func(e Endpoint) bool { return githubsOwn.MatchString(e.Host) })
}

// Open unseals a record.
func Open(ring *keys.Ring, record store.Provider) (Provider, error) {
	p, err := Describe(record)
	if err != nil {
		return p, err
	}
	plain, err := ring.Unseal(record.Sealed, "provider "+record.ID)
	if err != nil {
		return p, fmt.Errorf("the provider %s cannot be decrypted: %w", record.Name, err)
	}
	return p, json.Unmarshal(plain, &p.Values)
}

// Variables returns the names that a provider sets in a sandbox, sorted.
func Variables(record store.Provider) []string {
	p, _ := Describe(record)
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(record.Variables, p.Type.Keys))))
}

// Key returns the vendor's key, or "" for a generic provider.
func (p Provider) Key() string {
	for _, name := range p.Type.Keys {
		if value := p.Values[name]; value != "" {
			return value
		}
	}
	return ""
}

// Serves reports whether the provider's values may be sent to origin.
func (p Provider) Serves(origin Origin) bool {
	return slices.ContainsFunc(p.Endpoints, func(e Endpoint) bool { return e.Origin == origin })
}

// GitAuthorization returns the Authorization header for git's requests to origin, or "".
func (p Provider) GitAuthorization(origin Origin) string {
	if p.Type.GitUser == "" || !p.Serves(origin) {
		return ""
	}
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(p.Type.GitUser+":"+p.Key()))
}

// vendorPrefixes are public marks that tools check a key for, the longer first.
// Only these are kept in a placeholder: any other beginning could be part of the secret.
var vendorPrefixes = strings.Fields(`sk-ant-api03- sk-ant-oat01- sk-ant-admin01- sk-ant- sk-proj- sk-svcacct- sk-admin- sk-or-v1- sk-
	nvapi- github_pat_ ghp_ gho_ ghu_ ghs_ ghr_ glpat- gldt- gloas- hf_ npm_ pypi- xoxb- xoxp- xapp- sk_live_ sk_test_ gsk_ xai- AIza`)

// VendorPrefix returns the start of value that is no secret, or "".
func VendorPrefix(value string) string {
	if i := slices.IndexFunc(vendorPrefixes, func(prefix string) bool { return strings.HasPrefix(value, prefix) }); i >= 0 {
		return vendorPrefixes[i]
	}
	return ""
}

const marker = "postern"

// Placeholders finds placeholders, with the tag as its group. Any prefix goes
// with any tag, because a rotation may change the prefix under a running process.
var Placeholders = regexp.MustCompile(`(?:` + strings.Join(vendorPrefixes, "|") + `)?` + marker + `([0-9a-f]{32})`)

// MayHoldPlaceholder is a quick test that avoids the regular expression for most text.
func MayHoldPlaceholder(text string) bool { return strings.Contains(text, marker) }

// Credential is one variable of a provider, as one side has it.
type Credential struct {
	Provider         *Provider
	Variable, Value  string
	Tag, Placeholder string
}

// Credentials are ordered by variable. Their tags depend on the side and not on
// the value, so they survive a rotation and are useless in any other sandbox.
func (p *Provider) Credentials(ring *keys.Ring, scope store.Scope) (credentials []Credential) {
	values := maps.Clone(p.Values)
	for _, name := range p.Type.Keys {
		if values[name] == "" {
			values[name] = p.Key()
		}
	}
	for _, name := range Unshared(p.Record) {
		delete(values, name)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		c := Credential{Provider: p, Variable: name, Value: values[name], Tag: ring.Tag(scope.Key() + " " + p.Record.ID + " " + name)}
		c.Placeholder = VendorPrefix(c.Value) + marker + c.Tag
		credentials = append(credentials, c)
	}
	return credentials
}
