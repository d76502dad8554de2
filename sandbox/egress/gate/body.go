package gate

import (
	"bytes"
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

// maxSwappedBody bounds a body that is read whole for its declared fields.
const maxSwappedBody = 64 << 10

// body swaps the declared fields of a form or a JSON object. It refuses
// no other placeholder: a prompt or a commit may well quote one.
func (s *substitution) body(r *http.Request) {
	if r.ContentLength <= 0 || r.ContentLength > maxSwappedBody || r.Header.Get("Content-Encoding") != "" ||
		!slices.ContainsFunc(s.access.Providers, func(p *provider.Provider) bool {
			return p.Serves(s.origin) && slices.ContainsFunc(p.Places, func(place provider.Place) bool { return place.Part == provider.Body })
		}) {
		return
	}
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	isForm := kind == "application/x-www-form-urlencoded"
	if !isForm && !strings.HasSuffix(kind, "json") {
		return
	}
	content, err := io.ReadAll(r.Body)
	switch {
	case err != nil:
		s.refusal = fault.New(fault.Invalid, "the request's body ended early; send it again")
	case isForm:
		content = []byte(eachParameter(string(content), func(name, pair string) string {
			key, value, _ := strings.Cut(pair, "=")
			if swapped, ok := s.field(name, value); ok {
				return key + "=" + url.QueryEscape(swapped)
			}
			return pair
		}))
	default:
		content = s.jsonFields(content)
	}
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(content)), int64(len(content))
}

// field returns the real value, if the field is declared and holds nothing but a placeholder.
func (s *substitution) field(name, value string) (string, bool) {
	place := provider.Place{Part: provider.Body, Name: name}
	if c, known := s.credential(value); !known || provider.Placeholders.FindString(value) != value || !c.Provider.Declares(place) {
		return "", false
	}
	return s.replace(value, slot{Place: place}), true
}

// jsonFields keeps every other byte as it is. It takes only valid JSON, which a server cannot read in another way.
func (s *substitution) jsonFields(content []byte) (swapped []byte) {
	decoder, end := json.NewDecoder(bytes.NewReader(content)), 0
	if first, _ := decoder.Token(); first != json.Delim('{') || !json.Valid(content) {
		return content
	}
	for decoder.More() {
		var raw json.RawMessage
		token, _ := decoder.Token()
		name, _ := token.(string)
		if decoder.Decode(&raw) != nil {
			break
		}
		if value, ok := s.field(name, strings.Trim(string(raw), `"`)); ok {
			quoted, _ := json.Marshal(value)
			after := int(decoder.InputOffset())
			swapped, end = append(append(swapped, content[end:after-len(raw)]...), quoted...), after
		}
	}
	return append(swapped, content[end:]...)
}

// watchBody is for a request that got no credential. If the server refuses it, and its
// body had a placeholder, the returned function says so in a header. It may be nil.
func (s *substitution) watchBody(r *http.Request) func(*http.Response) {
	served := slices.DeleteFunc(slices.Clone(s.access.Credentials), func(c provider.Credential) bool { return !c.Provider.Serves(s.origin) })
	if len(s.used) > 0 || len(served) == 0 || r.ContentLength == 0 {
		return nil
	}
	watcher := &tagWatcher{ReadCloser: r.Body, credentials: served}
	r.Body = watcher
	return func(response *http.Response) {
		if c := watcher.found.Load(); c != nil && response.StatusCode >= http.StatusBadRequest && response.StatusCode <= http.StatusForbidden {
			response.Header.Set("Postern-Notice", "the placeholder in "+c.Variable+" was sent unchanged in the body; if the server takes its credential there, declare the field with `provider update "+
				c.Provider.Record.Name+" --credential-in body:FIELD`")
		}
	}
}

// tagWatcher misses a placeholder that two reads divide, which costs only the notice.
type tagWatcher struct {
	io.ReadCloser
	credentials []provider.Credential
	found       atomic.Pointer[provider.Credential]
	seen        int
}

func (w *tagWatcher) Read(p []byte) (int, error) {
	n, err := w.ReadCloser.Read(p)
	if w.seen < maxSwappedBody {
		w.seen += n
		if i := slices.IndexFunc(w.credentials, func(c provider.Credential) bool { return bytes.Contains(p[:n], []byte(c.Tag)) }); i >= 0 {
			w.found.Store(&w.credentials[i])
		}
	}
	return n, err
}
