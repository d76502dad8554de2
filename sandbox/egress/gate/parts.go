package gate

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// maxInPath bounds the placeholders that are looked at in a path.
const maxInPath = 16

// fillers are what services ask for as the password, where the user name is the key.
var fillers = []string{"", "x", "x-oauth-basic", "api_token", "api", "none", "unused"}

func (s *substitution) header(name, value string) string {
	at := slot{Place: provider.Place{Part: provider.Header, Name: name}}
	scheme, encoded, _ := strings.Cut(value, " ")
	switch {
	case name == "referer": // after a redirect, clients fill it with the last URL
		return value
	case name == "cookie":
		return s.cookies(value, at)
	case !strings.EqualFold(scheme, "Basic"):
		return s.replace(value, at)
	}
	encoded = strings.TrimSpace(encoded)
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if err != nil || !provider.MayHoldPlaceholder(string(decoded)) {
		return s.replace(value, at)
	}
	user, password, paired := strings.Cut(string(decoded), ":")
	realPassword := s.replace(password, at)
	// Where the password alone logs in, the user name is free text, which a server may record. A key's id may go with its secret.
	id, _ := s.credential(user)
	secret, _ := s.credential(password)
	at.doubtful = !slices.Contains(fillers, strings.ToLower(password)) && (id.Provider != secret.Provider || id.Value == secret.Value)
	login := s.replace(user, at)
	if paired {
		login += ":" + realPassword
	}
	swapped := base64.StdEncoding.EncodeToString([]byte(login))
	s.encoded[swapped] = encoded
	return scheme + " " + swapped
}

func (s *substitution) cookies(header string, whole slot) string {
	if !provider.MayHoldPlaceholder(header) {
		return header
	}
	cookies := strings.Split(header, ";")
	for i, cookie := range cookies {
		at := whole
		c, _ := s.credential(provider.Placeholders.FindString(cookie))
		if name, value, named := strings.Cut(strings.TrimSpace(cookie), "="); named && (c.Provider == nil || !c.Provider.Declares(whole.Place)) {
			// Some servers end a cookie at a space or a comma, and some not at a semicolon within quotes.
			at = slot{Place: provider.Place{Part: provider.Cookie, Name: name}, doubtful: strings.ContainsAny(value, " \t,") || strings.Contains(header, `"`)}
		}
		cookies[i] = s.replace(cookie, at)
	}
	return strings.Join(cookies, ";")
}

func (s *substitution) query(query string) string {
	return eachParameter(query, func(name, pair string) string {
		// Some servers end a parameter at a semicolon.
		return s.replace(pair, slot{provider.Place{Part: provider.Query, Name: name}, strings.Contains(pair, ";"), url.QueryEscape})
	})
}

// eachParameter edits the NAME=value pairs that may hold a placeholder. A pair without = has no name.
func eachParameter(query string, edit func(name, pair string) string) string {
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		if provider.MayHoldPlaceholder(pair) {
			name, _, named := strings.Cut(pair, "=")
			if name, _ = url.QueryUnescape(name); !named {
				name = ""
			}
			pairs[i] = edit(name, pair)
		}
	}
	return strings.Join(pairs, "&")
}

// escapePath keeps slashes, since a webhook's secret may be several segments.
func escapePath(value string) string { return (&url.URL{Path: value}).EscapedPath() }

// path leaves alone what is no placeholder for this origin: a file may have such a name.
func (s *substitution) path(u *url.URL) {
	sent := u.EscapedPath()
	if !provider.MayHoldPlaceholder(sent) {
		return
	}
	swapped, before, end := "", "", 0
	for _, span := range provider.Placeholders.FindAllStringIndex(sent, maxInPath) {
		between, text := sent[end:span[0]], sent[span[0]:span[1]]
		if c, known := s.credential(text); known && c.Provider.Serves(s.origin) {
			if text = s.replace(text, slot{Place: provider.Place{Part: provider.Path, Name: before + between}, escape: escapePath}); policy.Ambiguous(sent) {
				s.refusal = fault.New(fault.Denied, "the path has a placeholder and a dot segment; send a normalized path")
			}
		}
		swapped, before, end = swapped+between+text, before+between+"*", span[1]
	}
	u.RawPath = swapped + sent[end:]
	u.Path, _ = url.PathUnescape(u.RawPath)
}
