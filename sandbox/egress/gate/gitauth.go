package gate

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/forge"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// maxRepeated bounds a body that is kept in order to send it again, and a forge's own explanation.
const maxRepeated = 64 << 10

// gitCall splits a path into the repo's, and what git or git-lfs asks of it first.
var gitCall = regexp.MustCompile(`^(.*)/(info/refs|git-upload-pack|info/lfs/objects/batch)$`)

// gitTransport deals with a forge that refuses a provider's token. A fetch is repeated without it, since a
// public repo needs none. Else git gets the reason, where it would have asked for a user name.
type gitTransport struct {
	*proxy
	origin provider.Origin
}

func (t gitTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	credential := t.credential(r)
	call := gitCall.FindStringSubmatch(r.URL.Path)
	if call == nil || credential.Authorization == "" {
		return t.transport.RoundTrip(r)
	}
	path, step := call[1], call[2]
	attempt := t.origin.String() + path + " " + credential.Authorization
	// The rest of a fetch can be too large to repeat, and forges block an address that fails to log in too often.
	last := t.anonymousFetch.Load()
	wasAnonymous := last != nil && *last == attempt
	if wasAnonymous && step == "git-upload-pack" {
		return t.transport.RoundTrip(anonymous(r, r.Body))
	}

	repeatable := r.ContentLength >= 0 && r.ContentLength <= maxRepeated && r.URL.Query().Get("service") != "git-receive-pack"
	var again io.ReadCloser
	if repeatable && r.ContentLength > 0 {
		sent, err := io.ReadAll(r.Body)
		if err != nil {
			return nil, err
		}
		r = r.Clone(r.Context())
		r.Body, again = io.NopCloser(bytes.NewReader(sent)), io.NopCloser(bytes.NewReader(sent))
	}
	response, err := t.transport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	if repeatable && forge.IsRefusal(response.StatusCode) {
		if public, err := t.transport.RoundTrip(anonymous(r, again)); err == nil && public.StatusCode < http.StatusBadRequest {
			t.anonymousFetch.Store(&attempt)
			_ = response.Body.Close()
			return public, nil
		} else if err == nil {
			_ = public.Body.Close()
		}
	}
	if wasAnonymous && repeatable {
		t.anonymousFetch.CompareAndSwap(last, nil)
	}
	// To git-lfs, other statuses mean other things, such as a forge without LFS.
	if lfs := strings.Contains(step, "lfs"); !lfs || response.StatusCode == http.StatusUnauthorized {
		if problem := credential.Explain(t.origin.String(), path, response.StatusCode); problem != nil {
			explainToGit(response, "postern: "+plain.Line(fault.Message(problem)), lfs)
		}
	}
	return response, nil
}

// credential finds the provider whose token r has, be it from the gate or in place of a placeholder.
func (t gitTransport) credential(r *http.Request) forge.Credential {
	user, password, _ := r.BasicAuth()
	header := r.Header.Get("Authorization")
	for _, p := range t.access.Load().Providers {
		if key := p.Key(); key != "" && p.GitAuthorization(t.origin) != "" && (key == password || key == user || strings.HasSuffix(header, " "+key)) {
			return forge.Credential{Authorization: header, Provider: p.Record.Name, Shared: p.Record.Owner == ""}
		}
	}
	return forge.Credential{}
}

func anonymous(r *http.Request, body io.ReadCloser) *http.Request {
	r = r.Clone(r.Context())
	r.Body = body
	r.Header.Del("Authorization")
	return r
}

// explainToGit adds to the forge's own text, which git shows only if it is plain, and the status is not 401.
func explainToGit(response *http.Response, message string, lfs bool) {
	var text []byte
	if strings.HasPrefix(response.Header.Get("Content-Type"), "text/plain") && response.Header.Get("Content-Encoding") == "" {
		// A text that is cut could end in the first part of a secret, which would not be recognised.
		if own, err := io.ReadAll(io.LimitReader(response.Body, maxRepeated)); err == nil && len(own) > 0 && len(own) < maxRepeated {
			text = append(bytes.TrimSpace(own), '\n')
		}
	}
	text = append(text, message+"\n"...)
	response.Header = http.Header{"Content-Type": {"text/plain; charset=utf-8"}}
	if lfs {
		text, _ = json.Marshal(lfsError{Message: message})
		response.Header.Set("Content-Type", lfsMediaType)
	}
	if response.StatusCode == http.StatusUnauthorized {
		response.StatusCode = http.StatusForbidden
	}
	response.Body, response.ContentLength = body{bytes.NewReader(text), response.Body}, int64(len(text))
}
