package gate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/draft"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/store"
)

// draftDNSWait is how long an audited connection's draft waits to learn whether its address is private.
const draftDNSWait = 500 * time.Millisecond

// authorize applies a verdict: the address checks, the audit entry and the draft.
// Its error is the refusal, with the command that would allow the request.
func (p *proxy) authorize(ctx context.Context, a *access.Access, q policy.Query, v policy.Verdict) (route, error) {
	request := draft.Request{Query: q, Narrow: v.Unlisted && v.Rule != ""}
	if v.Outcome == policy.Denied {
		r, err := p.gate.known(q.To)
		if err != nil {
			return r, err
		}
		return r, p.deny(a, r, request, fmt.Sprintf("%s is denied: %s", q.To, v.Reason), v.Unlisted)
	}

	observeOnce := func() bool { return false }
	if v.Outcome == policy.Audited {
		early := request
		observeOnce = time.AfterFunc(draftDNSWait, func() { _, _ = p.drafts.Observe(a, early) }).Stop
	}
	r, err := p.route(ctx, q.To)
	unobserved := observeOnce()
	if err == nil {
		if refusal := r.admit(v.Reach); refusal != nil {
			// A draft must not widen what HTTP rules allow, just because the address was the obstacle.
			request.Narrow = v.Inspect && q.HTTP != nil
			return r, p.deny(a, r, request, fault.Message(refusal), true)
		}
	}
	if unobserved {
		_, _ = p.drafts.Observe(a, request)
	}
	p.audit(a, v.Outcome, q.To.String(), v.Reason)
	return r, err
}

func (p *proxy) deny(a *access.Access, r route, request draft.Request, cause string, draftable bool) error {
	p.audit(a, policy.Denied, r.to.String(), cause)
	if r.forbidden() {
		return r.admit(policy.Reach{})
	}
	if !draftable {
		return fault.New(fault.Denied, "%s. See the policy with: %s policy show %s", cause, p.gate.Login(a.Owner), a.Name())
	}
	request.Private = r.addrsToApprove()
	return fault.New(fault.Denied, "%s. %s", cause, p.propose(a, request))
}

// Propose stores a draft that the sandbox asks for explicitly, and describes the result.
// It is ok if no draft is needed, or the draft covers the request and has not been rejected.
func (c *Caller) Propose(address string, binaries []string) (outcome string, ok bool) {
	to, err := ParseAddress(address)
	var r route
	if err == nil {
		r, err = c.gate.known(to)
	}
	if err == nil && r.forbidden() {
		err = r.admit(policy.Reach{})
	}
	if err != nil {
		return fault.Message(err), false
	} else if len(checkBinaries(binaries)) != len(binaries) {
		return "that is not a valid path of a program; give an absolute path without control characters", false
	}
	a, q := c.access.Load(), policy.Query{To: to, Binaries: checkBinaries(binaries)}
	if v := a.Decide(q); v.Outcome == policy.Allowed {
		return fmt.Sprintf("%s needs no draft: %s", to, v.Reason), true
	}
	request := draft.Request{Query: q, Private: r.addrsToApprove()}
	d, err := c.drafts.Observe(a, request)
	return c.nextStep(a, request, d, err), err == nil && d.Status != store.Rejected && draft.Covers(d, q)
}

// propose stores the draft, and returns the next step as a sentence that ends in a command.
func (c *Caller) propose(a *access.Access, request draft.Request) string {
	d, err := c.drafts.Observe(a, request)
	return c.nextStep(a, request, d, err)
}

func (c *Caller) nextStep(a *access.Access, request draft.Request, d store.Draft, err error) string {
	login, workspace := c.gate.Login(a.Owner), a.Scope.Workspace
	rule, _ := draft.Rule(d)
	switch {
	case errors.Is(err, draft.ErrFull):
		return fmt.Sprintf("The workspace has too many drafts; approve or reject some, or run: %s draft clear %s", login, workspace)
	case err != nil:
		return fmt.Sprintf("Add a rule to the policy, which you can see with: %s policy show %s", login, a.Name())
	case a.Policy.Source == "global":
		return fmt.Sprintf("A global policy is in force, so ask an admin to add it there; they can see it with: %s draft show %s", c.adminLogin(a.Owner), d.ID)
	case !draft.Covers(d, request.Query):
		return fmt.Sprintf("The existing draft covers other requests; edit the draft or the policy. See the draft with: %s draft show %s", login, d.ID)
	case len(request.Private) > 0 || draft.NeedsAdmin(rule) || a.Settings.AdminApproves():
		return fmt.Sprintf("An admin can allow it with: %s draft approve %s", c.adminLogin(a.Owner), d.ID)
	case d.Status == store.Rejected:
		return fmt.Sprintf("Its draft was rejected; to allow it anyway, run: %s draft approve %s", login, d.ID)
	}
	return fmt.Sprintf("To allow it, run on your own machine: %s draft approve %s", login, d.ID)
}

// adminLogin is the ssh command of an admin: of owner, if they are one. It is for a message, and is not a permission check.
func (c *Caller) adminLogin(owner string) string {
	admins, _ := store.Read(c.gate.Store, store.Tx.Admins)
	if len(admins) == 0 || slices.Contains(admins, owner) {
		return c.gate.Login(owner)
	}
	return c.gate.Login(admins[0])
}

// audit never gets a query string or a header, which can hold users' secrets.
func (p *proxy) audit(a *access.Access, outcome policy.Outcome, target, detail string) {
	if len(p.binaries) > 0 {
		detail = p.binaries[0] + ": " + detail
	}
	p.gate.Journal.Record(store.Event{
		Kind: store.EgressEvent, Action: string(outcome), User: a.Owner, Workspace: a.Scope.Workspace, Target: target, Detail: detail,
	})
}
