package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/textfile"
	"github.com/postern-ssh/postern/sandbox/egress/access"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/egress/policy"
	"github.com/postern-ssh/postern/sandbox/settings"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// maxPolicyVersions is how many versions of a policy are kept.
const maxPolicyVersions = 200

// Policies manages egress policies and their versions.
type Policies struct {
	store    *store.Store
	gate     *gate.Gate
	launcher *side.Launcher
	access   *access.Loader
	finder   *finder
	recorder *recorder
}

// Mode says whether the gate blocks what a policy does not allow, or only records it.
type Mode = policy.Mode

// The modes.
const (
	ModeAudit   = policy.Audit
	ModeEnforce = policy.Enforce
)

const (
	// EmptyPolicy is the text of a policy without rules.
	EmptyPolicy = policy.Empty
	// MaxPolicySize limits a policy's text.
	MaxPolicySize = policy.MaxSize
)

// CheckPolicyText returns an error unless text is a valid policy.
func CheckPolicyText(text string) error {
	_, err := policy.Parse(textfile.Decode([]byte(text)))
	return err
}

// Policy describes a version of a policy.
type Policy struct {
	Version int    `json:"version"`
	Hash    string `json:"hash"`
	// Source is global, workspace, or default where there is no document.
	Source string `json:"source"`
	// Mode is the one in force, and is set only for the policy in force.
	Mode Mode `json:"mode"`
	// Overridden is set on a workspace's own policy while a global one is in force.
	Overridden bool      `json:"overridden"`
	YAML       string    `json:"yaml"`
	Author     string    `json:"author"`
	Note       string    `json:"note"`
	Created    time.Time `json:"created"`
	// Warnings name what has no effect, or less than it seems to have. A history leaves them out.
	Warnings []string `json:"warnings,omitempty"`
}

func describePolicy(record store.Policy) Policy {
	p := Policy{Version: record.Version, Source: "workspace", YAML: record.YAML, Author: record.Author, Note: record.Note, Created: record.Created}
	if record.YAML == "" {
		p.Source, p.YAML = "default", policy.Empty
	} else if record.Scope == store.Global {
		p.Source = "global"
	}
	p.Hash = access.Hash(p.YAML)
	return p
}

func getVersion(tx store.Tx, scope store.Scope, version int) (store.Policy, error) {
	record, err := tx.Policies().Get(scope.VersionKey(version))
	if errors.Is(err, store.ErrNotFound) {
		return record, fault.New(fault.NotFound, "the policy has no version %d; see those that are kept with `policy history`", version)
	}
	return record, err
}

// Get returns the policy in force for a workspace or Global, or else that version of its own.
func (ps *Policies) Get(actor Actor, workspace string, version int) (Policy, error) {
	ws, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return Policy{}, err
	}
	described, err := store.Read(ps.store, func(tx store.Tx) (Policy, error) {
		if version != 0 {
			record, err := getVersion(tx, scope, version)
			return describePolicy(record), err
		}
		effective, err := ps.access.Policy(tx, scope)
		described := describePolicy(effective.Record)
		described.Source, described.Mode = effective.Source, effective.Mode
		return described, err
	})
	if err != nil {
		return Policy{}, err
	}
	return ps.withWarnings(described, ws, scope), nil
}

// History lists the versions that are kept, the oldest first.
func (ps *Policies) History(actor Actor, workspace string) (versions []Policy, err error) {
	_, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return nil, err
	}
	records, err := store.Read(ps.store, func(tx store.Tx) ([]store.Policy, error) { return tx.Policies().WithPrefix(scope.Key() + "/") })
	for _, record := range records {
		versions = append(versions, describePolicy(record))
	}
	return versions, err
}

// Set stores file as the next version. If base is not nil, it must be the present version.
func (ps *Policies) Set(ctx context.Context, actor Actor, workspace string, file []byte, base *int) (Policy, error) {
	ws, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return Policy{}, err
	}
	text := textfile.Decode(file)
	if text == "" { // which would unset it
		return Policy{}, CheckPolicyText(text)
	}
	return ps.replace(ctx, actor, replacement{ws, scope, text, "set", "", base})
}

// Unset stores an empty text as the next version.
func (ps *Policies) Unset(ctx context.Context, actor Actor, workspace string) (Policy, error) {
	ws, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return Policy{}, err
	}
	return ps.replace(ctx, actor, replacement{ws: ws, scope: scope, verb: "unset"})
}

// Rollback stores an earlier version as the next one, if the actor could have set it.
func (ps *Policies) Rollback(ctx context.Context, actor Actor, workspace string, version int) (Policy, error) {
	ws, scope, err := ps.finder.findScope(actor, workspace)
	if err != nil {
		return Policy{}, err
	}
	old, err := store.Read(ps.store, func(tx store.Tx) (store.Policy, error) { return getVersion(tx, scope, version) })
	if err != nil {
		return Policy{}, err
	}
	return ps.replace(ctx, actor, replacement{ws, scope, old.YAML, "rollback", fmt.Sprint(" to version ", version), nil})
}

type replacement struct {
	ws               store.Workspace
	scope            store.Scope
	text, verb, note string
	base             *int
}

func (ps *Policies) replace(ctx context.Context, actor Actor, r replacement) (described Policy, err error) {
	next, err := policy.Parse(cmp.Or(r.text, policy.Empty))
	if err == nil && next.Mode == policy.Enforce {
		err = ps.launcher.CanEnforce(ctx)
	}
	if err != nil {
		return Policy{}, err
	}
	err = ps.recorder.change(actor, func(tx store.Tx) (change, error) {
		if err := requirePolicyEditor(tx, actor, r.scope); err != nil {
			return change{}, err
		}
		record, err := tx.LatestPolicy(r.scope)
		if err != nil {
			return change{}, err
		}
		before, _ := policy.Load(record.YAML) // one that cannot be read allows nothing, and may be replaced
		admin := requireAdmin(tx, actor, "") == nil
		auditByAdmin := next.Mode == policy.Audit && (admin || record.AuditByAdmin)
		switch {
		case r.base != nil && *r.base != record.Version:
			return change{}, fault.Wrap(ErrStale, fault.Exists, "the policy has changed and is at version %d; show it again, and redo your edit", record.Version)
		case !admin && next.WidensPrivate(before):
			return change{}, fault.New(fault.Denied, "only an admin can add or change an endpoint with allowed_ips; ask one, or leave those as they were")
		case next.Mode == policy.Audit && !auditByAdmin && ps.access.Mode == policy.Enforce:
			return change{}, fault.New(fault.Denied, "this gateway enforces egress, so only an admin can switch a workspace to mode audit; ask one, or leave mode out")
		}
		var ch change
		if record.YAML != r.text || record.AuditByAdmin != auditByAdmin || r.verb == "rollback" {
			record.YAML, record.AuditByAdmin = r.text, auditByAdmin
			record, err = putPolicy(tx, actor, record, r.verb+r.note)
			ch = change{action: "policy " + r.verb, workspace: r.scope.Workspace, target: fmt.Sprint("version ", record.Version), detail: access.Hash(r.text), egress: true}
		}
		effective, effectiveErr := ps.access.Policy(tx, r.scope)
		described = describePolicy(record)
		if described.Overridden = effective.Source == "global" && r.scope != store.Global; !described.Overridden {
			described.Mode = effective.Mode
		}
		return ch, errors.Join(err, effectiveErr)
	})
	if err != nil {
		return Policy{}, err
	}
	return ps.withWarnings(described, r.ws, r.scope), nil
}

// putPolicy stores an edited latest version as the next one.
func putPolicy(tx store.Tx, actor Actor, record store.Policy, note string) (store.Policy, error) {
	record.Version, record.Author, record.Note, record.Created = record.Version+1, actor.User, note, store.Now()
	return record, errors.Join(tx.Policies().Put(record), tx.Policies().Delete(record.VersionKey(record.Version-maxPolicyVersions)))
}

// requirePolicyEditor checks that the actor, who has found the workspace, may decide what it reaches.
func requirePolicyEditor(tx store.Tx, actor Actor, scope store.Scope) error {
	if scope == store.Global {
		return requireAdmin(tx, actor, "change the global policy")
	}
	values, err := settings.Load(tx, scope.Workspace)
	if err := errors.Join(err, stillExists(tx, scope)); err != nil || !values.AdminApproves() {
		return err
	}
	return requireAdmin(tx, actor, "decide on drafts and change the policy while draft_approval is admin")
}
