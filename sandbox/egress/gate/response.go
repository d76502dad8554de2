package gate

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"regexp"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// maxSummary bounds a forge's description of a repo, which is read whole.
const maxSummary = 1 << 20

var repoByNumber = regexp.MustCompile(`/repositories/\d+/`)

// responseFilter returns a filter of the forge's response for a side that is limited to one repo, or nil.
func responseFilter(a *access.Access, origin provider.Origin, request policy.Request) func(*http.Response) {
	for _, scope := range scopes(a, origin) {
		switch use := scope.Use(origin.Address, request); {
		case use == provider.Summary:
			return dropRunnersToken
		case use == provider.Read && scope.Kind == "github":
			// GitHub links to the next page by the repo's number, which a scope cannot tell from another's.
			return func(response *http.Response) {
				for i, link := range response.Header["Link"] {
					response.Header["Link"][i] = repoByNumber.ReplaceAllLiteralString(link, "/repos/"+scope.Name()+"/")
				}
			}
		}
	}
	return nil
}

// dropRunnersToken is for GitLab, which shows a maintainer the token that registers runners, and
// so leads to the secrets of CI jobs. What cannot be read as a JSON object is dropped whole.
func dropRunnersToken(response *http.Response) {
	var project map[string]json.RawMessage
	var kept []byte
	if json.NewDecoder(io.LimitReader(response.Body, maxSummary)).Decode(&project) == nil {
		delete(project, "runners_token")
		kept, _ = json.Marshal(project)
	}
	response.Header.Del("Content-Length")
	response.Body, response.ContentLength = body{bytes.NewReader(kept), response.Body}, int64(len(kept))
}
