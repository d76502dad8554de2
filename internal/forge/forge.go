// Package forge explains a git server's refusals, in the same words at a login and to git in a workspace.
package forge

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

var bareOrigin = regexp.MustCompile(`^[\w.:/-]+$`)

// Credential is a provider's token for git over HTTP. The zero value is none.
type Credential struct {
	Authorization string // the header's value
	Provider      string
	Shared        bool
}

// IsRefusal reports whether a status may be about the credential, so that a public repo could still be read without it.
func IsRefusal(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

// Explain returns the meaning of the status that the repo at origin+path gave to the credential, or nil if it is no refusal.
func (c Credential) Explain(origin, path string, status int) error {
	repo, missing := origin+path, status == http.StatusNotFound || status == http.StatusGone
	update := "run `provider update " + c.Provider + "` with a new token on stdin"
	if c.Shared {
		update = "have an admin " + update
	}
	switch sent := c.Authorization != ""; {
	case missing && sent:
		return fault.New(fault.NotFound, "the repo %s was not found (HTTP %d). Check its name, and that the token of the provider %s may see it; `repo list` shows the registered repos", repo, status, c.Provider)
	case missing:
		return fault.New(fault.NotFound, "the repo %s was not found (HTTP %d). Check its name; `repo list` shows the registered repos. If it is private, it needs a provider with a token", repo, status)
	case !IsRefusal(status):
		return nil
	case !sent:
		// Forges answer so for a name that does not exist too, and callers then try another spelling.
		return fault.New(fault.NotFound, "the repo %s needs a credential, and none was sent (HTTP %d). If its name is right, %s", repo, status, AddToken(origin))
	case status == http.StatusForbidden:
		return fault.New(fault.Denied, "%s refused the token of the provider %s for this (HTTP 403). Give that token the permission, or %s", repo, c.Provider, update)
	}
	return fault.New(fault.Denied, "%s refused the token of the provider %s (HTTP 401), which has probably expired or been revoked. To replace it, %s", repo, c.Provider, update)
}

// AddToken says how to give git a token for origin, which is SCHEME://HOST.
func AddToken(origin string) string {
	kind := "github"
	if strings.Contains(origin, "gitlab") {
		kind = "gitlab"
	}
	if !bareOrigin.MatchString(origin) {
		origin = plain.ShellWord(origin)
	}
	create := fmt.Sprintf("`provider create --type %s --endpoint %s --auto-attach`", kind, origin)
	if origin == "https://"+kind+".com" { // the type has that endpoint, and those of its API
		create = fmt.Sprintf("`provider create --type %s --auto-attach`", kind)
	}
	return fmt.Sprintf("run %s with %s_TOKEN=… on stdin, or use a provider that you have with `provider attach NAME W`", create, strings.ToUpper(kind))
}
