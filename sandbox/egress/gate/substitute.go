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

// substitution puts real values in place of the placeholders of one request, where a credential goes.
type substitution struct {
	access  *access.Access
	origin  provider.Origin
	request policy.Request
	login   func(user string) string // as Gate.Login

	used []string // the ids of the providers whose values went in
	// encoded holds each Basic credential that was built, and what the sandbox had sent.
	encoded map[string]string
	refusal error
}

func (s *substitution) apply(r *http.Request) error {
	s.encoded = map[string]string{}
	for name, values := range r.Header {
		for i, value := range values {
			values[i] = s.header(strings.ToLower(name), value)
		}
	}
	r.URL.RawQuery = s.query(r.URL.RawQuery)
	s.path(r.URL)
	s.body(r)

	// Git needs no credential helper then, and no token on the sandbox's disk.
	if r.Header.Get("Authorization") == "" && gitRequest.MatchString(r.URL.Path) {
		for _, p := range s.access.Providers {
			if value := p.GitAuthorization(s.origin); value != "" && p.Covers(s.origin, s.request) {
				r.Header.Set("Authorization", value)
				s.used, s.encoded[strings.TrimPrefix(value, "Basic ")] = append(s.used, p.Record.ID), s.gitLogin(p)
				break
			}
		}
	}
	if len(s.used) > 0 && slices.Contains(s.request.Methods, http.MethodTrace) {
		return fault.New(fault.Denied, "the answer to TRACE repeats the request, so it gets no credential; use another method")
	}
	return s.refusal
}

// gitLogin is what stands in for p's Basic credential, which GitLab hands to git-lfs for its next requests.
func (s *substitution) gitLogin(p *provider.Provider) string {
	for _, c := range s.access.Credentials {
		if c.Provider == p && c.Value == p.Key() {
			return base64.StdEncoding.EncodeToString([]byte(p.Type.GitUser + ":" + c.Placeholder))
		}
	}
	return "redacted"
}

// slot is a place in one request.
type slot struct {
	provider.Place
	// doubtful is set if the text around the value makes even a usual place one that must be declared.
	doubtful bool
	escape   func(string) string // nil if the value goes in as it is
}

func (s *substitution) credential(placeholder string) (provider.Credential, bool) {
	i := slices.IndexFunc(s.access.Credentials, func(c provider.Credential) bool { return strings.HasSuffix(placeholder, c.Tag) })
	if i < 0 {
		return provider.Credential{}, false
	}
	return s.access.Credentials[i], true
}

// replace swaps every placeholder in text, or refuses the request.
func (s *substitution) replace(text string, at slot) string {
	if !provider.MayHoldPlaceholder(text) {
		return text
	}
	return provider.Placeholders.ReplaceAllStringFunc(text, func(placeholder string) string {
		c, known := s.credential(placeholder)
		switch p := c.Provider; {
		case !known:
			s.refusal = fault.New(fault.Denied, "the request contains a placeholder that belongs to no attached provider; attach the provider again, or log in again to get the current variables")
		case !p.Serves(s.origin):
			s.refusal = fault.New(fault.Denied, "the placeholder in %s is only for the endpoints of the provider %s, and %s is not one; see them with `provider show %[2]s`", c.Variable, p.Record.Name, s.origin)
		case !p.Covers(s.origin, s.request):
			s.refusal = fault.New(fault.Denied, "with the provider %s this side may only %s; its owner can allow more with `provider attach`", p.Record.Name, p.Scope)
		case !p.Declares(at.Place) && (at.doubtful || !p.Type.IsUsual(at.Place)):
			s.refusal = s.misplaced(c, at.Place)
		default:
			if s.used = append(s.used, p.Record.ID); at.escape != nil {
				return at.escape(c.Value)
			}
			return c.Value
		}
		return placeholder
	})
}

var partNames = map[provider.Part]string{
	provider.Header: "the header", provider.Query: "the query parameter", provider.Cookie: "the cookie", provider.Path: "the path after",
}

func (s *substitution) misplaced(c provider.Credential, place provider.Place) error {
	where := partNames[place.Part] + " " + place.Name
	if _, err := provider.ParsePlace(place.String()); err != nil {
		where, place = "a part of the "+string(place.Part)+" that has no plain name", provider.Place{Part: place.Part, Name: "*"}
		if place.Part == provider.Path {
			return fault.New(fault.Denied, "the placeholder in %s stands in a path that --credential-in cannot name; send it in a header", c.Variable)
		}
	} else if place == (provider.Place{Part: provider.Header, Name: "authorization"}) {
		where = "the user name of Basic authentication, beside a password"
	}
	return fault.New(fault.Denied, "the placeholder in %s stands in %s, where a server could store it, so the request was not sent. If %s takes its credential there, %s",
		c.Variable, where, s.origin.Host, s.howToDeclare(c.Provider, place))
}

// howToDeclare ends in a command.
func (s *substitution) howToDeclare(p *provider.Provider, place provider.Place) string {
	command := "provider update " + p.Record.Name
	for _, each := range append(slices.Clone(p.Places), place) {
		word := each.String()
		if strings.ContainsAny(word, "*[") {
			word = "'" + word + "'" // a place has no other character that a shell reads
		}
		command += " --credential-in " + word
	}
	if p.Record.Owner == "" {
		return "ask an admin to give its values again to: " + command
	}
	return "give the provider's values again, on stdin, to: " + s.login(p.Record.Owner) + " " + command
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
			for _, form := range []string{c.Value, url.QueryEscape(c.Value), escapePath(c.Value)} {
				s.encoded[form] = c.Placeholder
			}
		}
	}
	return newScrubber(s.encoded)
}
