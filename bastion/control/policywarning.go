package control

import (
	"fmt"
	"slices"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// warnings names what has no effect in a policy's text, or less than it seems to have. mode is empty unless it is in force.
func warnings(text string, mode Mode, grants []policy.Grant) []string {
	p, err := policy.Parse(text)
	if err != nil {
		return []string{"this version must be corrected before it can be set again: " + fault.Message(err)}
	}
	found := append([]string{}, p.Warnings...)
	if p.OpenShell && p.Mode == "" && mode == policy.Audit {
		found = append(found, "in mode audit, connections that no rule allows pass; to deny them as OpenShell does, add the line mode: enforce")
	}
	for _, grant := range grants {
		if rule, limits := p.Limiting(grant.To); limits && grant.Only == nil {
			found = append(found, fmt.Sprintf("the rule %q does not limit requests to %s, because %s; deny_rules do", rule, grant.To, grant.Reason))
		}
	}
	return slices.Compact(found)
}

// withWarnings completes p. It reads the store, so it cannot be called within a transaction.
func (ps *Policies) withWarnings(p Policy, ws store.Workspace, scope store.Scope) Policy {
	var grants []policy.Grant
	if scope != store.Global {
		if a, err := ps.access.Load(ws, scope.Side); err == nil { // a login reports what is wrong
			grants = a.Grants
		}
	}
	p.Warnings = warnings(p.YAML, p.Mode, grants)
	return p
}
