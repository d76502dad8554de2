package provider

import (
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
)

// Part is a part of an HTTP request.
type Part string

// The parts that can hold a credential.
const (
	Header Part = "header"
	Query  Part = "query"
	Cookie Part = "cookie"
	Path   Part = "path"
	Body   Part = "body"
)

// Place is where in a request a value stands. A server may store or show what it gets
// in any place that is not for credentials, and the sandbox could then read it back.
type Place struct {
	Part Part
	// Name is a header's in lower case, or that of a parameter, cookie or top-level field.
	// For a path it is all that comes before the value. A * in it matches any text but a slash.
	Name string
}

func (p Place) String() string { return string(p.Part) + ":" + p.Name }

var (
	placeName = regexp.MustCompile(`^[\w.*\[\]-]{1,100}$`)
	placePath = regexp.MustCompile(`^/[\w.*/~:@=+%-]{0,200}$`)
)

// ParsePlace reads PART:NAME. Its error does not repeat the input, which could hold a key.
func ParsePlace(text string) (Place, error) {
	part, name, _ := strings.Cut(text, ":")
	p := Place{Part(strings.ToLower(part)), name}
	if p.Part == Header {
		p.Name = strings.ToLower(name)
	}
	if p.Part == Path && placePath.MatchString(name) || slices.Contains([]Part{Header, Query, Cookie, Body}, p.Part) && placeName.MatchString(name) {
		return p, nil
	}
	return Place{}, fault.New(fault.Invalid, "a place for a credential is header:NAME, query:NAME, cookie:NAME, body:FIELD, or path:PREFIX with all that comes before the value, such as path:/bot")
}

// Declares reports whether the provider's owner has named the place.
func (p Provider) Declares(place Place) bool {
	return slices.ContainsFunc(p.Places, func(declared Place) bool {
		matched, _ := path.Match(strings.ReplaceAll(declared.Name, "[", `\[`), place.Name)
		return matched && declared.Part == place.Part
	})
}

// A credential's name is usually a noun with some qualifiers before it, as in X-Api-Key, access_token
// and clientSecret. One vendor's name may come first, as in X-Vault-Token. Longer names are not taken:
// X-Amz-Meta-Key and many like it are a fixed start and any name, and are stored or passed on.
const (
	qualifier = `(?:api|app|application|access|account|admin|auth|authentication|bearer|bot|client|consumer|deploy|developer|functions|job|license|master|oauth|personal|private|secret|security|server|service|session|subscription|user)[-_]?`
	noun      = `(?:key|token|secret|password|auth|authorization|authentication|credentials?|jwt|(?:key|token|app|application|client)[-_]?id)$`
)

var (
	plainName = regexp.MustCompile(`^(?:x[-_])?(?:` + qualifier + `)*` + noun)
	// vendorName has the vendor and the qualifiers as its groups.
	vendorName = regexp.MustCompile(`^(?:x[-_])?([a-z0-9]+)[-_]((?:` + qualifier + `)*)` + noun)
	// dataWords stand where a vendor's name would, in names of things that are no credentials.
	dataWords = strings.Fields(`amzn attribute blob cache ce continuation correlation cursor custom data dedup dedupe deduplication entity event
		file forward forwarded group idempotence idempotency idempotent item label lock message meta metadata new next note object ordering page
		pagination partition primary property public record request routing row search shard sort storage surrogate sync tag trace unique upload`)

	// otherNames are those that follow no such pattern.
	otherNames = map[Part][]string{
		Header: strings.Fields(`sec-websocket-protocol ocp-apim-subscription-key grpc-metadata-authorization openai-organization openai-project
			x-auth-email x-auth-user x-api-user api-username x-honeycomb-team x-cmc_pro_api_key x-cg-pro-api-key x-cg-demo-api-key
			x-jfrog-art-api x-trackertoken x-sn-apikey x-vercel-protection-bypass x-portkey-virtual-key x-registry-auth dd-api-key`),
		Query:  strings.Fields(`hapikey wstoken x-plex-token x_cg_pro_api_key x_cg_demo_api_key`),
		Cookie: strings.Fields(`session sessionid session_id sid connect.sid jsessionid phpsessid`),
	}
)

// IsUsual reports whether services take credentials in place, so that a provider of this type need not declare it.
func (t Type) IsUsual(place Place) bool {
	name := strings.ToLower(place.Name)
	switch {
	case place.Part == Path || place.Part == Body:
		return false
	case place.Part == Query && t.Parameters != nil:
		return slices.Contains(t.Parameters, place.Name)
	case plainName.MatchString(name) || slices.Contains(otherNames[place.Part], name):
		return true
	}
	// Among parameters, most names such as project_key are for data.
	found := vendorName.FindStringSubmatch(name)
	return found != nil && !slices.Contains(dataWords, found[1]) && (place.Part == Header || found[2] != "")
}
