package inference

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/settings"
)

const (
	includeUsage = "stream_options.include_usage"
	// maxAdvisors keeps the model's name from multiplying a request's size. Anthropic takes one advisor.
	maxAdvisors = 16
)

// rewritten is a call as the vendor first gets it.
type rewritten struct {
	*payload
	routed     bool // it names the route's model
	addedUsage bool // the client did not ask for the stream's usage
}

// rewrite sets the model, and has a stream report its usage. It takes over body.
func rewrite(body []byte, a *access.Access, path string) (r rewritten, err error) {
	if r.payload, err = parsePayload(body); err != nil {
		return r, err
	}
	model, _ := json.Marshal(a.Route.Model)
	if chosen := r.get("model"); len(chosen) <= len(`""`) || chosen[0] != '"' || !a.Settings.Bool(settings.ClientModel) {
		// Routers take a list of models, and Anthropic one of fallbacks.
		r.apply(change{"model", model}, change{path: "models"}, change{path: "fallbacks"})
		if err := setAdvisors(r.payload, model); err != nil {
			return r, err
		}
	}
	r.routed = bytes.Equal(r.get("model"), model)
	if path == "/responses" && r.isTrue("background") && !r.isTrue("stream") {
		return r, fault.New(fault.Invalid, "background responses cannot be fetched later through this gateway; set stream to true, or remove background")
	}
	if r.isTrue("stream") && strings.HasSuffix(path, "/completions") {
		r.addedUsage = !r.isTrue(includeUsage)
		r.apply(change{includeUsage, []byte("true")})
	}
	return r, nil
}

// setAdvisors is for Anthropic's advisor, a tool that asks a second model.
func setAdvisors(p *payload, model []byte) error {
	tools, advisors := p.get("tools"), 0
	for tool := range elements(tools) {
		if isAdvisor(tool) {
			advisors++
		}
	}
	if advisors == 0 {
		return nil
	} else if advisors > maxAdvisors {
		return fault.New(fault.Invalid, "the request has more than %d advisor tools; send one", maxAdvisors)
	}
	out := append(make([]byte, 0, len(tools)+advisors*(len(`"model":,`)+len(model)+1)), '[')
	for tool := range elements(tools) {
		if isAdvisor(tool) {
			out = append(appendWith(out, tool, "model", model), ',')
		} else {
			out = append(append(out, tool...), ',')
		}
	}
	out[len(out)-1] = ']'
	p.apply(change{"tools", out})
	return nil
}

// isAdvisor reads every type of a tool that has several, since servers differ in which one they take.
func isAdvisor(tool []byte) bool {
	var buffer [40]byte
	for name, value := range members(tool) {
		if whichName(name, "type") != "" && bytes.HasPrefix(unquote(&buffer, value), []byte("advisor")) {
			return true
		}
	}
	return false
}
