package gate

import (
	"fmt"
	"net/http"

	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

// checkOwn applies deny rules to a host that the gate itself serves, and that no rule has to allow.
func (p *proxy) checkOwn(r *http.Request, to policy.Address) error {
	if !isOwn(to.Host) {
		return nil
	}
	a := p.access.Load()
	if v := a.Decide(policy.Query{To: to, Binaries: p.binaries, HTTP: describe(r)}); v.Forbidden {
		return p.deny(a, route{to: to}, draft.Request{}, fmt.Sprintf("%s is denied: %s", to, v.Reason), false)
	}
	return nil
}

// dropPathOverrides removes the headers with which IIS and some PHP frameworks let a request stand for another path.
func dropPathOverrides(header http.Header) {
	header.Del("X-Original-Url")
	header.Del("X-Rewrite-Url")
}
