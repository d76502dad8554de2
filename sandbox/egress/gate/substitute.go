package gate

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// gitRequest matches what git and git-lfs ask of a forge.
var gitRequest = regexp.MustCompile(`/(info/refs|git-upload-pack|git-receive-pack)$|\.git/info/lfs/`)

// substitution puts real values in place of the placeholders of one request.
// Bodies are left alone: a prompt or a commit may well quote a placeholder.
type substitution struct {
	access  *access.Access
	origin  provider.Origin
	request policy.Request

	used []string // the ids of the providers whose values went in
	// encoded holds each Basic credential that was built, and what the sandbox had sent.
	encoded map[string]string
	refusal error
}

func (s *substitution) apply(r *http.Request) error {
	s.encoded = map[string]string{}
	for _, values := range r.Header {
		for i, value := range values {
			values[i] = s.header(value)
		}
	}
	r.URL.RawQuery = s.replace(r.URL.RawQuery, url.QueryEscape)

	// Git needs no credential helper then, and no token on the sandbox's disk.
	if r.Header.Get("Authorization") == "" && gitRequest.MatchString(r.URL.Path) {
		for _, p := range s.access.Providers {
			if value := p.GitAuthorization(s.origin); value != "" && p.Covers(s.origin, s.request) {
				r.Header.Set("Authorization", value)
				s.used, s.encoded[strings.TrimPrefix(value, "Basic ")] = append(s.used, p.Record.ID), "redacted"
				break
			}
		}
	}
	return s.refusal
}

func (s *substitution) header(value string) string {
	asIs := func(text string) string { return text }
	if scheme, encoded, _ := strings.Cut(value, " "); strings.EqualFold(scheme, "Basic") {
		encoded = strings.TrimSpace(encoded)
		if decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "=")); err == nil && provider.MayHoldPlaceholder(string(decoded)) {
			swapped := base64.StdEncoding.EncodeToString([]byte(s.replace(string(decoded), asIs)))
			s.encoded[swapped] = encoded
			return scheme + " " + swapped
		}
	}
	return s.replace(value, asIs)
}

func (s *substitution) replace(text string, escape func(string) string) string {
	if !provider.MayHoldPlaceholder(text) {
		return text
	}
	return provider.Placeholders.ReplaceAllStringFunc(text, func(placeholder string) string {
		i := slices.IndexFunc(s.access.Credentials, func(c provider.Credential) bool { return strings.HasSuffix(placeholder, c.Tag) })
		if i < 0 {
			s.refusal = fault.New(fault.Denied, "the request contains a placeholder that belongs to no attached provider; attach the provider again, or log in again to get the current variables")
			return placeholder
		}
		c := s.access.Credentials[i]
		if !c.Provider.Serves(s.origin) {
			s.refusal = fault.New(fault.Denied, "the placeholder in %s is only for the endpoints of the provider %s, and %s is not one; see them with `provider show %[2]s`", c.Variable, c.Provider.Record.Name, s.origin)
			return placeholder
		}
		if !c.Provider.Covers(s.origin, s.request) {
			s.refusal = fault.New(fault.Denied, "with the provider %s this side may only %s; its owner can allow more with `provider attach`", c.Provider.Record.Name, c.Provider.Scope)
			return placeholder
		}
		s.used = append(s.used, c.Provider.Record.ID)
		return escape(c.Value)
	})
}

// scrubber covers every value that the origin may know, not only those in this request.
func (s *substitution) scrubber() *scrubber {
	for _, p := range s.access.Providers {
		if p.Scope != nil && p.Serves(s.origin) { // the person side's has no placeholder here
			s.encoded[p.Key()] = "redacted"
		}
	}
	for _, c := range slices.Backward(s.access.Credentials) {
		if c.Provider.Serves(s.origin) && !c.Provider.Record.Expose {
			s.encoded[c.Value], s.encoded[url.QueryEscape(c.Value)] = c.Placeholder, c.Placeholder
		}
	}
	return newScrubber(s.encoded)
}
