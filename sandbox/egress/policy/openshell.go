package policy

import (
	"go.yaml.in/yaml/v3"
)

// The fields of NVIDIA's OpenShell and NemoClaw that Postern does not apply. One gets a warning if the
// sandbox can do no more without it, and is refused otherwise.

// openShellBlocks sets p.OpenShell if the document has one of them.
func (r *parser) openShellBlocks(p *Policy, isPreset *bool) fields {
	block := func(name, instead string, known fields) func(*yaml.Node) {
		return func(n *yaml.Node) {
			if p.OpenShell = true; !isEmpty(n) {
				r.object(n, name, known)
			}
			r.warn(r.key, "%s has no effect: %s", name, instead)
		}
	}
	label := func(n *yaml.Node) { r.text(n, "a text") }
	preset := block("preset", "it is a label, and this file is the whole policy, not an addition to one", fields{"name": label, "description": label})
	return fields{
		"preset": func(n *yaml.Node) { *isPreset = true; preset(n) },
		"landlock": block("landlock", "a filesystem_policy always needs Landlock, and a listed path that is missing is skipped", fields{
			"compatibility": func(n *yaml.Node) { r.choice(n, "compatibility", "best_effort", "hard_requirement") },
		}),
		"process": func(n *yaml.Node) { r.process(n, p) },
		"network_middlewares": func(n *yaml.Node) {
			if !isEmpty(n) {
				r.fail(r.key, "Postern cannot run network_middlewares, so what they would block or redact would pass; remove the endpoints that need them, and then this block")
			}
			block("network_middlewares", "it is empty", nil)(n)
		},
	}
}

// process turns root off if it names any other user.
func (r *parser) process(n *yaml.Node, p *Policy) {
	var user string
	if p.OpenShell = true; !isEmpty(n) {
		r.object(n, "process", fields{
			"run_as_user":  func(n *yaml.Node) { user = r.text(n, "a user") },
			"run_as_group": func(n *yaml.Node) { r.text(n, "a group") },
		})
	}
	if user == "" || user == "root" || user == "0" {
		r.warn(r.key, "process has no effect: every process starts as the workspace's user; to turn sudo off, add the line root: false")
	} else {
		p.NoRoot = true
		r.warn(r.key, "process turns root off, as root: false does, and has no other effect: every process runs as the workspace's user")
	}
}

// openShellEndpointFields returns those of an endpoint.
func (r *parser) openShellEndpointFields() fields {
	known := fields{"path": r.unsupported("the endpoint would allow every path; move it into rules")}
	for instead, names := range map[string][]string{
		"an encoded slash is always accepted, and checked both as a slash and as part of a name": {"allow_encoded_slash"},
		"providers decide where a credential goes": {
			"websocket_credential_rewrite", "request_body_credential_rewrite", "allow_uninspected_credentials",
			"credential_signing", "signing_service", "signing_region",
		},
	} {
		for _, name := range names {
			known[name] = func(n *yaml.Node) {
				r.text(n, "a value for "+name)
				r.warn(r.key, "%s has no effect: %s", name, instead)
			}
		}
	}
	return known
}

func (r *parser) unsupported(consequence string) func(*yaml.Node) {
	return func(*yaml.Node) {
		r.fail(r.key, "Postern cannot check %s here, and without it %s", r.key.Value, consequence)
	}
}

// protocol returns a protocol whose rules can be checked.
func (r *parser) protocol(n *yaml.Node) string {
	switch name := r.text(n, "a protocol"); name {
	case "graphql", "mcp", "json-rpc", "sql":
		r.fail(n, "Postern cannot read %s, so the endpoint would allow every operation; if that is acceptable, use protocol rest with rules for methods and paths, or no protocol", name)
	}
	return r.choice(n, "protocol", "rest", "websocket", "tcp")
}

// inspection settles what protocol and tls mean for e, once all its fields are read.
func (r *parser) inspection(n *yaml.Node, e *Endpoint, protocol, tls string) {
	limited := e.limited() || e.Deny != nil
	switch {
	case limited && (tls == "skip" || protocol == "tcp"):
		r.fail(n, "with tls: skip or protocol: tcp no request is read, so the endpoint's access or rules would not hold; remove one or the other")
	case limited && protocol == "websocket":
		r.fail(n, "Postern cannot read a WebSocket's messages, so the endpoint would allow all of them; if that is acceptable, use protocol rest and allow GET for its path")
	case tls == "skip" || protocol == "tcp":
		e.Access = ""
	case protocol != "" && !e.limited():
		e.Access = Full
	case tls == "terminate" && !e.inspected():
		r.warn(n, "tls: terminate has no effect without HTTP rules; add access: full to have each request checked")
	}
}
