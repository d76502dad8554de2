package inference

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/postern-ssh/postern/sandbox/egress/provider"
)

func vendorRequest(r *http.Request, vendor *provider.Provider, path string) *http.Request {
	// Each vendor's own clients take a base URL so: OpenAI's with its version, Anthropic's without.
	endpoint := vendor.Endpoints[0]
	base := cmp.Or(endpoint.Path, "/v1")
	header := http.Header{}
	if vendor.Type.API == provider.Anthropic {
		base = strings.TrimSuffix(base, "/v1") + "/v1"
		header.Set("X-Api-Key", vendor.Key())
		header.Set("Anthropic-Version", "2023-06-01")
	} else {
		header.Set("Authorization", "Bearer "+vendor.Key())
	}
	for _, name := range passedHeaders {
		if values := r.Header[name]; values != nil {
			header[name] = values
		}
	}
	return &http.Request{
		Method: r.Method, Header: header, Host: endpoint.Authority(),
		URL: &url.URL{Scheme: endpoint.Scheme, Host: endpoint.Authority(), Path: base + path, RawQuery: r.URL.RawQuery},
	}
}

// WriteError reports err in a format from which both vendors' clients show the message.
func WriteError(w http.ResponseWriter, err error, status int, message string) {
	switch {
	case errors.Is(err, errWebSocket):
		status = http.StatusUpgradeRequired // on any other status, Codex tries again several times before it uses POST
	case errors.Is(err, errBusy):
		status = http.StatusTooManyRequests
	case errors.Is(err, errNoRoute):
		status = http.StatusServiceUnavailable
		w.Header().Set("X-Should-Retry", "false") // or the vendors' clients try again before they show it
	}
	var answer struct {
		Type  string `json:"type"`
		Error struct {
			Type    string `json:"type"`
			Message string `json:"message"`
		} `json:"error"`
	}
	answer.Type, answer.Error.Type, answer.Error.Message = "error", "postern_error", message
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(answer)
}
