// Package provider knows credentials: their types, how they are given and
// sealed, and the placeholders that stand for them in a sandbox.
package provider

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// API is a family of inference protocols.
type API string

// The families.
const (
	OpenAI    API = "openai"
	Anthropic API = "anthropic"
)

// Type is what is usual for a vendor.
type Type struct {
	Name string
	// Keys are the variables under which tools look for the key. Giving one sets all.
	Keys      []string
	Endpoints []string
	API       API    // empty if it serves no inference
	GitUser   string // the user name that goes with the key in git over HTTP; empty if it is no forge
	// Parameters, if set, are the only query parameters that take its credential. A forge stores others, such as a webhook's token.
	Parameters []string
}

// Types lists all types.
var Types = []Type{
	{Name: "openai", Keys: []string{"OPENAI_API_KEY"}, Endpoints: []string{"https://api.openai.com/v1"}, API: OpenAI},
	{Name: "anthropic", Keys: []string{"ANTHROPIC_API_KEY"}, Endpoints: []string{"https://api.anthropic.com"}, API: Anthropic},
	{Name: "nvidia", Keys: []string{"NVIDIA_API_KEY"}, Endpoints: []string{"https://integrate.api.nvidia.com/v1"}, API: OpenAI},
	{
		Name: "github", Keys: []string{"GITHUB_TOKEN", "GH_TOKEN"}, GitUser: "x-access-token", Parameters: []string{"access_token", "client_id", "client_secret"},
		Endpoints: []string{"https://github.com", "https://api.github.com", "https://uploads.github.com", "https://raw.githubusercontent.com"},
	},
	{
		Name: "gitlab", Keys: []string{"GITLAB_TOKEN", "GLAB_TOKEN"}, GitUser: "oauth2", Parameters: []string{"access_token", "private_token", "job_token"},
		Endpoints: []string{"https://gitlab.com"},
	},
	{Name: "generic"},
}

// FindType returns the type of that name.
func FindType(name string) (Type, error) {
	i := slices.IndexFunc(Types, func(t Type) bool { return strings.EqualFold(t.Name, name) })
	if i < 0 {
		return Type{}, fault.New(fault.Invalid, "unknown provider type; use openai, anthropic, nvidia, github, gitlab or generic")
	}
	return Types[i], nil
}

// Origin is where a credential may be sent. The scheme counts, so one for HTTPS never travels in the clear.
type Origin struct {
	Scheme string
	policy.Address
}

// Endpoint is an origin, and for inference the base path under it.
type Endpoint struct {
	Origin
	Path string
}

// ParseEndpoint takes a bare host to mean HTTPS. Its error does not repeat the input, which could hold a key.
func ParseEndpoint(text string) (Endpoint, error) {
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err == nil && len(text) <= 2048 && u.User == nil && u.RawQuery == "" && u.Fragment == "" {
		if origin, ok := OriginOf(u); ok {
			return Endpoint{origin, strings.TrimRight(u.Path, "/")}, nil
		}
	}
	return Endpoint{}, fault.New(fault.Invalid, "an endpoint must be an http or https URL without wildcard, credential or query, such as https://api.example.com")
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

// OriginOf reports false for a URL that is not HTTP's, or has no valid host and port.
func OriginOf(u *url.URL) (Origin, bool) {
	text := u.Port()
	if text == "" {
		text = defaultPorts[u.Scheme]
	}
	port, err := strconv.ParseUint(text, 10, 16)
	host := policy.CanonicalHost(u.Hostname())
	return Origin{u.Scheme, policy.Address{Host: host, Port: uint16(port)}}, err == nil && port != 0 && defaultPorts[u.Scheme] != "" && repo.IsHost(host)
}

// Authority is the origin's host, with its port unless that is the scheme's own.
func (o Origin) Authority() string {
	return strings.TrimSuffix(o.Address.String(), ":"+defaultPorts[o.Scheme])
}

func (o Origin) String() string { return o.Scheme + "://" + o.Authority() }

func (e Endpoint) String() string { return e.Origin.String() + (&url.URL{Path: e.Path}).EscapedPath() }
