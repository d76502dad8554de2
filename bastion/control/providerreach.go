package control

import (
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

// NoPlaces stands for an empty list of declared places, where an empty list means no change.
const NoPlaces = "none"

var gitUserName = regexp.MustCompile(`^[!-9;-~]{1,255}$`)

// CheckEndpoint returns an error unless url can be a provider's endpoint.
func CheckEndpoint(url string) error {
	_, err := provider.ParseEndpoint(url)
	return err
}

// CheckPlace returns an error unless text names a place for a credential.
func CheckPlace(text string) error {
	_, err := provider.ParsePlace(text)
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

func checkPlaces(texts []string) (places []string, err error) {
	if len(texts) > maxPlaces {
		return nil, fault.New(fault.Limit, "a provider may declare %d places; give fewer, or use * in a name", maxPlaces)
	} else if slices.Equal(texts, []string{NoPlaces}) {
		return nil, nil
	}
	for _, text := range texts {
		place, err := provider.ParsePlace(text)
		if err != nil {
			return nil, err
		} else if !slices.Contains(places, place.String()) {
			places = append(places, place.String())
		}
	}
	return places, nil
}

func (spec ProviderSpec) hasFlags() bool {
	return len(spec.Unset)+len(spec.Endpoints)+len(spec.CredentialIn)+len(spec.GitUser) > 0 || spec.Expose != nil || spec.AutoAttach != nil
}

// applyTo sets what spec says about where the values go.
func (spec ProviderSpec) applyTo(record *store.Provider) (err error) {
	if len(spec.Endpoints) > 0 {
		if record.Endpoints, err = checkEndpoints(spec.Endpoints); err != nil {
			return err
		}
	}
	if len(spec.CredentialIn) > 0 {
		if record.Places, err = checkPlaces(spec.CredentialIn); err != nil {
			return err
		}
	}
	if spec.Expose != nil {
		record.Expose = *spec.Expose
	}
	switch kind, _ := provider.FindType(record.Type); {
	case spec.GitUser == "":
	case kind.GitUser == "":
		return fault.New(fault.Invalid, "--git-user applies only to a github or gitlab provider; leave it out")
	case !gitUserName.MatchString(spec.GitUser):
		return fault.New(fault.Invalid, "--git-user takes a user name without spaces or colons, such as gitlab+deploy-token-7; the token goes on stdin")
	default:
		record.GitUser = spec.GitUser
	}
	return nil
}

// widening names what lets values go further with to than with from, or returns "".
func widening(from, to provider.Provider) string {
	switch {
	case to.Record.Expose && !from.Record.Expose:
		return "--expose"
	case slices.ContainsFunc(to.Endpoints, func(e provider.Endpoint) bool { return !from.Serves(e.Origin) }):
		return "a new --endpoint"
	case slices.ContainsFunc(to.Places, func(place provider.Place) bool { return !from.Declares(place) }):
		return "a new place in --credential-in"
	}
	return ""
}

// NeedsValues reports whether an update with spec's flags needs every value again.
func (p Provider) NeedsValues(spec ProviderSpec) bool {
	record := p.described.Record
	if spec.applyTo(&record) != nil {
		return false
	}
	changed, _ := provider.Describe(record)
	return widening(p.described, changed) != ""
}

// OthersThan returns the stored variables that a new value for variable does not replace.
func (p Provider) OthersThan(variable string) []string {
	keys := p.described.Type.Keys
	return slices.DeleteFunc(slices.Clone(p.described.Record.Variables), func(name string) bool {
		return name == variable || slices.Contains(keys, name) && slices.Contains(keys, variable)
	})
}

// reach is for the audit trail.
func (p Provider) reach() string {
	words := slices.Concat(p.Endpoints, p.CredentialIn)
	if p.Expose {
		words = append(words, "exposed")
	}
	return strings.Join(words, " ")
}
