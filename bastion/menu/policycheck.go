package menu

import (
	"context"
	"fmt"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
)

func (m *model) checkURL(s scope) {
	url, method, binary := newEntry("", "https://example.com/path"), newEntry("GET", ""), newEntry("", "/usr/bin/curl")
	var v control.Verdict
	m.ask(&form{
		title: "What would the gate do for " + s.name + "?", verb: "check",
		fields: []*field{
			{name: "URL", editor: url, check: required("give a URL, or HOST:PORT"), help: "A URL, or HOST:PORT. No request is made."},
			{name: "Method", editor: method},
			{name: "Program", editor: binary, help: "Rules for particular programs match only if you give one's path."},
		},
		submit: func() operation {
			check := control.Check{URL: url.value(), Method: method.value(), Binary: binary.value()}
			return func(ctx context.Context) (_ string, err error) {
				v, err = m.Control.CheckPolicy(ctx, m.Actor, s.id, check)
				return "", err
			}
		},
		done: func() {
			verdict := span{string(v.Verdict), warn}
			switch v.Verdict {
			case policy.Allowed:
				verdict.tone = good
			case policy.Denied:
				verdict.tone = bad
			}
			m.open(&sheet{m: m, title: v.Destination, body: doc{
				fact("verdict", verdict), fact("reason", text(v.Reason)), fact("inspected", yesNo(v.Inspected)),
				fact("policy", text(fmt.Sprintf("%s, version %d, mode %s", v.Source, v.Version, v.Mode))),
			}})
		},
	})
}
