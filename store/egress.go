package store

import (
	"fmt"
	"time"
)

// Provider is a named set of credentials.
type Provider struct {
	// ID is random. It keeps a provider apart from an earlier one of the same name.
	ID string `json:"id"`
	// Owner is empty for a provider that an admin shares.
	Owner     string   `json:"owner"`
	Name      string   `json:"name"`
	Type      string   `json:"type"`
	Endpoints []string `json:"endpoints"` // empty for the type's own
	// Places are where in a request its values may go, besides the usual ones.
	Places  []string `json:"places,omitempty"`
	GitUser string   `json:"git_user,omitempty"` // empty for the type's own
	// Trusted means that an admin chose the endpoints.
	Trusted bool `json:"vouched"`
	Expose  bool `json:"expose"`
	// AutoAttach is the revision since which it attaches by itself, or zero.
	AutoAttach uint64    `json:"auto_attach"`
	Variables  []string  `json:"variables"` // the names of what is sealed
	Sealed     []byte    `json:"sealed"`
	Created    time.Time `json:"created"`
	Updated    time.Time `json:"updated"`
}

// Key is "owner/name".
func (p Provider) Key() string { return p.Owner + "/" + p.Name }
func (p Provider) key() string { return p.Key() }

// Providers are keyed by Provider.Key.
func (tx Tx) Providers() Table[Provider] { return Table[Provider]{tx.tx, "providers"} }

// Scope is what a policy, settings or attachments belong to: the whole gateway, or a side of a workspace.
type Scope struct {
	Workspace string `json:"workspace"`
	Side      string `json:"side"`
}

// Global is the scope of the whole gateway.
var Global = Scope{}

// The sides of a sandbox. Sessions enter the person side.
const (
	PersonSide = "person"
	AgentSide  = "agent"
)

// Key starts with the workspace's id, so that one prefix finds all that is a workspace's.
func (s Scope) Key() string { return s.Workspace + "/" + s.Side }

// Attachments are the providers that were attached to a side by name.
type Attachments struct {
	Scope
	// Providers holds the revision at which each was attached, by key.
	Providers map[string]uint64 `json:"providers"`
	// Forges says, by key, what the agent side may do with a forge's provider beyond reading the repo.
	Forges map[string]Forge `json:"forges"`
	// Detached are keys of providers that would otherwise attach by themselves.
	Detached []string `json:"detached"`
}

// Forge is what a forge's provider is good for on the agent side.
type Forge struct {
	Push         bool `json:"push"`          // to the workspace's branch
	PullRequests bool `json:"pull_requests"` // from that branch
	Unscoped     bool `json:"unscoped"`      // all that the credential can do
}

func (a Attachments) key() string { return a.Key() }

// Attachments are keyed by Scope.Key.
func (tx Tx) Attachments() Table[Attachments] { return Table[Attachments]{tx.tx, "attachments"} }

// Policy is one version of a scope's policy.
type Policy struct {
	Scope
	Version int    `json:"version"`
	YAML    string `json:"yaml"` // empty where the policy was unset
	// AuditByAdmin means that an admin chose its mode audit, which then holds under --egress enforce too.
	AuditByAdmin bool      `json:"audit_by_admin"`
	Author       string    `json:"author"`
	Note         string    `json:"note"`
	Created      time.Time `json:"created"`
}

// VersionKey sorts by version.
func (s Scope) VersionKey(version int) string { return fmt.Sprintf("%s/%010d", s.Key(), version) }
func (p Policy) key() string                  { return p.VersionKey(p.Version) }

// Policies are keyed by Scope.VersionKey.
func (tx Tx) Policies() Table[Policy] { return Table[Policy]{tx.tx, "policies"} }

// LatestPolicy has version 0 if the scope never had one.
func (tx Tx) LatestPolicy(scope Scope) (Policy, error) {
	latest := Policy{Scope: scope}
	err := tx.Policies().Backward(scope.Key()+"/", func(p Policy) bool { latest = p; return false })
	return latest, err
}

// DraftStatus is where a draft stands. Only a person changes it.
type DraftStatus string

// The statuses. Revoking an approved draft rejects it.
const (
	Pending  DraftStatus = "pending"
	Approved DraftStatus = "approved"
	Rejected DraftStatus = "rejected"
)

// Draft is a proposed rule.
type Draft struct {
	ID string `json:"id"` // starts with the workspace's id
	Scope
	Host   string `json:"host"`
	Port   uint16 `json:"port"`
	Binary string `json:"binary"`

	// Rule is what approval adds, as YAML. A sandbox cannot change it; each edit raises Revision.
	Rule     string `json:"rule"`
	Revision int    `json:"revision"`
	// SeenBy holds the revision that each user was last shown.
	SeenBy map[string]int `json:"seen_by"`
	Status DraftStatus    `json:"status"`
	// Applied names the rule in the policy, while the draft is approved.
	Applied string `json:"applied"`

	Count     uint64     `json:"count"`
	FirstSeen time.Time  `json:"first_seen"`
	LastSeen  time.Time  `json:"last_seen"`
	History   []Decision `json:"history"`
}

// Decision is something that a person did to a draft.
type Decision struct {
	Time   time.Time `json:"time"`
	User   string    `json:"user"`
	Action string    `json:"action"`
}

func (d Draft) key() string { return d.ID }

// Drafts are keyed by id.
func (tx Tx) Drafts() Table[Draft] { return Table[Draft]{tx.tx, "drafts"} }

// Settings are the values that were set for a workspace, globally under the empty id, or by a user under ~ and their name.
type Settings struct {
	Workspace string            `json:"workspace"`
	Values    map[string]string `json:"values"`
	Revision  uint64            `json:"revision"`
	// Former has a user's earlier git names and addresses, by key. A workspace that still has one gets the present one.
	Former map[string][]string `json:"former,omitempty"`
	// DotfilesRepo, if set, is the canonical URL of the only repo that the name of a user's dotfiles may lead to.
	DotfilesRepo string `json:"dotfiles_repo,omitempty"`
}

func (s Settings) key() string { return s.Workspace + "/" }

// Settings are keyed by the workspace's id and a slash.
func (tx Tx) Settings() Table[Settings] { return Table[Settings]{tx.tx, "settings"} }

// Route is what inference.local serves. It stays after an unset, to keep Version rising.
type Route struct {
	Provider string    `json:"provider"` // a key; empty if unset
	Model    string    `json:"model"`
	Version  int       `json:"version"`
	Updated  time.Time `json:"updated"`
}

// RouteKey is the key of the only Route.
const RouteKey = "default"

func (Route) key() string { return RouteKey }

// Routes holds at most one record.
func (tx Tx) Routes() Table[Route] { return Table[Route]{tx.tx, "routes"} }

// Usage counts a workspace's inference.
type Usage struct {
	Workspace    string `json:"workspace"`
	Requests     uint64 `json:"requests"`
	InputTokens  uint64 `json:"input_tokens"`
	OutputTokens uint64 `json:"output_tokens"`
}

func (u Usage) key() string { return u.Workspace }

// Usage is keyed by the workspace's id.
func (tx Tx) Usage() Table[Usage] { return Table[Usage]{tx.tx, "usage"} }
