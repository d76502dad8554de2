package control

import (
	"cmp"
	"maps"
	"slices"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// MaxProviderFileSize limits a provider's NAME=value lines.
const MaxProviderFileSize = provider.MaxFileSize

// ProviderType is a vendor, such as openai or github, or generic.
type ProviderType = provider.Type

// ProviderTypes lists the types.
func ProviderTypes() []ProviderType { return slices.Clone(provider.Types) }

// FindProviderType returns the type with that name.
func FindProviderType(name string) (ProviderType, error) { return provider.FindType(name) }

// ParseProviderEnv reads NAME=value lines.
func ParseProviderEnv(file []byte) (map[string]string, error) { return provider.ParseEnv(file) }

// CheckEndpoint returns an error unless url can be a provider's endpoint.
func CheckEndpoint(url string) error {
	_, err := provider.ParseEndpoint(url)
	return err
}

func checkEndpoints(texts []string) (endpoints []string, err error) {
	if len(texts) > maxEndpoints {
		return nil, fault.New(fault.Limit, "a provider may have %d endpoints; split it in two", maxEndpoints)
	}
	for _, text := range texts {
		endpoint, err := provider.ParseEndpoint(text)
		if err != nil {
			return nil, err
		} else if endpoint.Host == protocol.InferenceHost || endpoint.Host == repo.PathHost {
			return nil, fault.New(fault.Invalid, "%s is reserved for the gateway; give the vendor's host name", endpoint.Host)
		}
		endpoints = append(endpoints, endpoint.String())
	}
	return endpoints, nil
}

// mergeValues returns the record's values with spec's over them, and checks the whole.
func (ps *Providers) mergeValues(record store.Provider, spec ProviderSpec) (map[string]string, error) {
	given, err := provider.ParseEnv(spec.Env)
	if err = cmp.Or(err, provider.CheckValues(spec.Values)); err != nil {
		return nil, err
	}
	maps.Copy(given, spec.Values)
	maps.DeleteFunc(given, func(_, value string) bool { return value == "" }) // the blanks of a template
	p, err := provider.Describe(record)
	if err != nil {
		return nil, err
	}
	exposing := spec.Expose != nil && *spec.Expose && !record.Expose
	switch isNew := record.Sealed == nil; {
	case len(p.Endpoints) == 0:
		return nil, fault.New(fault.Invalid, "a generic provider needs --endpoint URL; its values are sent only to that URL")
	case !isNew && len(given)+len(spec.Unset)+len(spec.Endpoints) == 0 && spec.Expose == nil && spec.AutoAttach == nil:
		return nil, fault.New(fault.Invalid, "nothing to change: give NAME=value lines on stdin, or a flag")
	case exposing && len(given) == 0 && !isNew:
		return nil, fault.New(fault.Invalid, "stored values are never shown again, so --expose needs them on stdin again")
	case !isNew && !exposing:
		if opened := ps.access.Open(record); opened != nil {
			p = *opened
		}
	}
	// A new key replaces the old one under all of its names.
	rotated := (provider.Provider{Type: p.Type, Values: given}).Key() != ""
	for name, value := range p.Values {
		if given[name] == "" && !slices.Contains(spec.Unset, name) && (!rotated || !slices.Contains(p.Type.Keys, name)) {
			given[name] = value
		}
	}
	p.Values = given
	size := 0
	for name, value := range given {
		size += len(name) + len(value)
	}
	switch {
	case slices.ContainsFunc(spec.Unset, func(name string) bool { return !slices.Contains(record.Variables, name) }):
		return nil, fault.New(fault.NotFound, "--unset names a variable that the provider does not have; see them with `provider show %s`", record.Name)
	case len(p.Type.Keys) > 0 && p.Key() == "":
		return nil, fault.New(fault.Invalid, "a provider of type %s needs the line %s=… on stdin; end the ssh command with: < FILE", p.Type.Name, p.Type.Keys[0])
	case len(given) == 0:
		return nil, fault.New(fault.Invalid, "a provider needs at least one NAME=value line on stdin; end the ssh command with: < FILE")
	case len(given) > provider.MaxVariables || size > provider.MaxFileSize:
		return nil, fault.New(fault.Limit, "a provider may have %d variables of %d KiB together; drop some with --unset", provider.MaxVariables, provider.MaxFileSize>>10)
	}
	return given, nil
}
