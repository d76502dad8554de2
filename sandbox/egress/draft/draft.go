// Package draft turns connections that no rule allows into proposed rules. It
// can only create pending drafts and count; the control layer approves and rejects them.
package draft

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// maxDrafts bounds a workspace's drafts, decided ones too.
const maxDrafts = 2000

// ErrFull means that the workspace has no room for another draft.
var ErrFull = errors.New("the workspace has too many drafts")

// Recorder stores one side's drafts.
type Recorder struct {
	Store   *store.Store
	Journal *journal.Journal

	mu sync.Mutex
	// While the workspace is known to be full, a flood of denials costs no transaction.
	// Only a user's change makes room, and that raises the revision.
	fullAt   uint64
	fullTill time.Time
}

// Request is what a sandbox could not do.
type Request struct {
	policy.Query
	// Narrow proposes only the query's method and path, for a host that already has HTTP rules.
	Narrow bool
	// Private are the destination's addresses, if they are known to need an admin's approval.
	Private []netip.Addr
}

// Observe returns the draft for a request, which it stores if it is new and otherwise counts.
func (d *Recorder) Observe(a *access.Access, request Request) (store.Draft, error) {
	fresh := identify(a.Scope, request)
	d.mu.Lock()
	defer d.mu.Unlock()
	known, err := store.Read(d.Store, func(tx store.Tx) (store.Draft, error) { return tx.Drafts().Get(fresh.ID) })
	switch {
	case err == nil && (known.Scope != fresh.Scope || known.Host != fresh.Host || known.Port != fresh.Port || known.Binary != fresh.Binary):
		// An id is short enough to collide on purpose, and a refusal must never lead to the wrong draft.
		return store.Draft{}, errors.New("another draft has the same id")
	case err == nil:
		d.Journal.Hit(known.ID)
		return known, nil
	case !errors.Is(err, store.ErrNotFound):
		return store.Draft{}, err
	case d.fullAt == a.Revision && time.Now().Before(d.fullTill):
		return store.Draft{}, ErrFull
	}
	if err := propose(&fresh, request); err != nil {
		return store.Draft{}, err
	}
	err = d.Store.Update(func(tx store.Tx) error {
		if _, err := tx.Workspaces().Get(a.Scope.Workspace); err != nil {
			return err
		}
		all, err := tx.Drafts().WithPrefix(a.Scope.Workspace)
		total := len(all)
		pending := slices.DeleteFunc(all, func(d store.Draft) bool { return d.Status != store.Pending })
		if total >= maxDrafts || len(pending) >= a.Settings.Int(settings.MaxDrafts) {
			d.fullAt, d.fullTill = a.Revision, time.Now().Add(time.Minute)
			return ErrFull
		}
		return errors.Join(err, tx.Drafts().Put(fresh))
	})
	return fresh, err
}

// identify omits the rule, which is expensive to build and which a known draft already has.
func identify(scope store.Scope, request Request) store.Draft {
	d := store.Draft{
		Scope: scope, Host: request.To.Host, Port: request.To.Port,
		Revision: 1, Status: store.Pending, Count: 1, FirstSeen: store.Now(), LastSeen: store.Now(),
	}
	if len(request.Binaries) > 0 {
		d.Binary = policy.Program(request.Binaries[0])
	}
	d.ID = fmt.Sprintf("%s-%.4x", scope.Workspace, sha256.Sum256(fmt.Appendf(nil, "%q %q %d %q", scope.Side, d.Host, d.Port, d.Binary)))
	return d
}

func propose(d *store.Draft, request Request) (err error) {
	endpoint := policy.Endpoint{Host: d.Host, Ports: []uint16{d.Port}, AllowedIPs: Ranges(request.Private)}
	if request.Narrow {
		for _, method := range request.HTTP.Methods {
			endpoint.Allow = append(endpoint.Allow, policy.Allow{Pattern: policy.Pattern{Method: method, Path: policy.Literal(request.HTTP.Path)}})
		}
	}
	rule := policy.Rule{Endpoints: []policy.Endpoint{endpoint}}
	if len(request.Binaries) > 0 {
		rule.Binaries = []policy.Binary{{Path: policy.AnyVersion(d.Binary)}}
	}
	if d.Rule, err = rule.YAML(); err == nil {
		_, err = policy.ParseRule("", d.Rule) // what a sandbox sent may be no valid method or host
	}
	return err
}

// Ranges returns each address as a range of its own.
func Ranges(addrs []netip.Addr) (ranges []netip.Prefix) {
	for _, addr := range addrs {
		ranges = append(ranges, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
	}
	return ranges
}

// Rule parses what approving d adds, under the name that it has or would get.
func Rule(d store.Draft) (policy.Rule, error) {
	name := d.Applied
	if name == "" {
		name = "draft-" + strings.TrimPrefix(d.ID, d.Workspace+"-")
	}
	return policy.LoadRule(name, d.Rule)
}

// Covers reports whether approving d would allow q.
func Covers(d store.Draft, q policy.Query) bool {
	rule, _ := Rule(d) // checked when it was stored
	return policy.Policy{Mode: policy.Enforce, Rules: []policy.Rule{rule}}.Decide(nil, q).Outcome == policy.Allowed
}

// NeedsAdmin reports whether a rule reaches private addresses.
func NeedsAdmin(rule policy.Rule) bool {
	return policy.Policy{Rules: []policy.Rule{rule}}.WidensPrivate(policy.Policy{})
}
