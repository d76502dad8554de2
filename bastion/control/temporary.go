package control

import (
	"context"
	"io"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/sandbox/workspace"
	"github.com/postern-ssh/postern/store"
)

// Forwarders for callers that do not use the nouns yet. Each line is also the table from the old name to the new one.
// An old method whose name is a field of Control has no forwarder: it is that field's List.

type temporary struct {
	Store       *store.Store
	Manager     *workspace.Manager
	Authorities keys.Authorities
}

func (c *Control) Authenticate(user string, key ssh.PublicKey) (actor Actor, err error) {
	return c.Auth.ByKey(user, key)
}

func (c *Control) RefuseLogin(name, client string) { c.Auth.RecordRefusal(name, client) }

func (c *Control) Whoami(actor Actor) (Identity, error) { return c.Auth.Whoami(actor) }

func (c *Control) OpenSession(ctx context.Context, actor Actor, client string, end context.CancelCauseFunc) (Actor, error) {
	return c.Sessions.Open(ctx, actor, client, end)
}

func (c *Control) KillSession(actor Actor, id string) error { return c.Sessions.Kill(actor, id) }

func (c *Control) AddUser(actor Actor, typed string, admin bool, keyFile []byte) (added User, err error) {
	return c.Users.Add(actor, typed, admin, keyFile)
}

func (c *Control) RemoveUser(ctx context.Context, actor Actor, typed string) (removed User, err error) {
	return c.Users.Remove(ctx, actor, typed)
}

func (c *Control) SeedAdmin(name string, offered []keys.PublicKey) error {
	return c.Users.SeedAdmin(name, offered)
}

func (c *Control) AddKeys(actor Actor, owner string, keyFile []byte) (added []Key, err error) {
	return c.Keys.Add(actor, owner, keyFile)
}

func (c *Control) RemoveKey(actor Actor, owner, fingerprint string) (removed Key, err error) {
	return c.Keys.Remove(actor, owner, fingerprint)
}

func (c *Control) CreateToken(actor Actor, spec TokenSpec) (NewToken, error) {
	return c.Tokens.Create(actor, spec)
}

func (c *Control) RevokeToken(actor Actor, id string) (revoked Token, err error) {
	return c.Tokens.Revoke(actor, id)
}

func (c *Control) AddRepo(ctx context.Context, actor Actor, want Repo) (Repo, error) {
	return c.Repos.Add(ctx, actor, want)
}

func (c *Control) SeedRepo(ctx context.Context, want Repo) (Repo, error) {
	return c.Repos.Seed(ctx, want)
}

func (c *Control) RemoveRepo(actor Actor, typed string) (removed Repo, err error) {
	return c.Repos.Remove(actor, typed)
}

func (c *Control) Branches(ctx context.Context, actor Actor, typed string, agent repo.Agent) (repo.Branches, error) {
	return c.Repos.Branches(ctx, actor, typed, agent)
}

func (c *Control) Connect(ctx context.Context, actor Actor, name target.Workspace, visitor workspace.Visitor, session protocol.Session) (*workspace.Lease, *link.Conn, error) {
	return c.Workspaces.Connect(ctx, actor, name, visitor, session)
}

func (c *Control) Workspace(actor Actor, name string) (Workspace, error) {
	return c.Workspaces.Get(actor, name)
}

func (c *Control) StartWorkspace(ctx context.Context, actor Actor, typed string, visitor workspace.Visitor) (Workspace, error) {
	return c.Workspaces.Start(ctx, actor, typed, visitor)
}

func (c *Control) StopWorkspace(ctx context.Context, actor Actor, name string) (Workspace, error) {
	return c.Workspaces.Stop(ctx, actor, name)
}

func (c *Control) RebuildWorkspace(ctx context.Context, actor Actor, workspace string, visitor workspace.Visitor) (Workspace, error) {
	return c.Workspaces.Rebuild(ctx, actor, workspace, visitor)
}

func (c *Control) Loss(ctx context.Context, actor Actor, name string) (string, error) {
	return c.Workspaces.UnsavedWork(ctx, actor, name)
}

func (c *Control) DeleteWorkspace(ctx context.Context, actor Actor, name string) error {
	return c.Workspaces.Delete(ctx, actor, name)
}

func (c *Control) Changes(ctx context.Context, actor Actor) (<-chan struct{}, error) {
	return c.Events.Changes(ctx, actor)
}

func (c *Control) Watch(ctx context.Context, actor Actor, name string, options WatchOptions, send func(WatchEvent) error) error {
	return c.Events.Watch(ctx, actor, name, options, send)
}

func (c *Control) OpenTerminal(ctx context.Context, actor Actor, workspace string, spec TerminalSpec) (exitStatus int, err error) {
	return c.Terminals.Open(ctx, actor, workspace, spec)
}

func (c *Control) Agent(ctx context.Context, actor Actor, ref string) (Agent, error) {
	return c.Agents.Get(ctx, actor, ref)
}

func (c *Control) StartAgent(ctx context.Context, actor Actor, ref string, visitor workspace.Visitor) (Agent, error) {
	return c.Agents.Start(ctx, actor, ref, visitor)
}

func (c *Control) StopAgent(ctx context.Context, actor Actor, ref string) (Agent, error) {
	return c.Agents.Stop(ctx, actor, ref)
}

func (c *Control) RunAgent(ctx context.Context, actor Actor, ref string, task AgentTask, visitor workspace.Visitor) (Agent, error) {
	return c.Agents.Run(ctx, actor, ref, task, visitor)
}

func (c *Control) AgentLog(ctx context.Context, actor Actor, ref string, follow bool, progress, out io.Writer) error {
	return c.Agents.Log(ctx, actor, ref, follow, progress, out)
}

func (c *Control) ExecAgent(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	return c.Agents.Exec(ctx, actor, ref, session)
}

func (c *Control) AttachAgent(ctx context.Context, actor Actor, ref string, session AgentSession) (int, error) {
	return c.Agents.Attach(ctx, actor, ref, session)
}

func (c *Control) CreateSnapshot(ctx context.Context, actor Actor, workspace string, spec SnapshotSpec, progress io.Writer) (Snapshot, error) {
	return c.Snapshots.Create(ctx, actor, workspace, spec, progress)
}

func (c *Control) RestoreSnapshot(ctx context.Context, actor Actor, name, workspace string, visitor workspace.Visitor) (Workspace, error) {
	return c.Snapshots.Restore(ctx, actor, name, workspace, visitor)
}

func (c *Control) ShareSnapshot(actor Actor, name, with string, share bool) (described Snapshot, err error) {
	return c.Snapshots.Share(actor, name, with, share)
}

func (c *Control) DeleteSnapshot(actor Actor, name string) (described Snapshot, err error) {
	return c.Snapshots.Delete(actor, name)
}

func (c *Control) PortLink(actor Actor, workspace, port string) (Link, error) {
	return c.Ports.Link(actor, workspace, port)
}

func (c *Control) SharePort(actor Actor, workspace, port string, public bool) (Port, error) {
	return c.Ports.Share(actor, workspace, port, public)
}

func (c *Control) UnsharePort(actor Actor, workspace, port string) (Port, error) {
	return c.Ports.Unshare(actor, workspace, port)
}

func (c *Control) IDE(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	return c.IDEs.Get(ctx, actor, workspace)
}

func (c *Control) OpenIDE(ctx context.Context, actor Actor, workspace string, visitor workspace.Visitor) (OpenedIDE, error) {
	return c.IDEs.Open(ctx, actor, workspace, visitor)
}

func (c *Control) StopIDE(ctx context.Context, actor Actor, workspace string) (IDE, error) {
	return c.IDEs.Stop(ctx, actor, workspace)
}

func (c *Control) CreateProvider(actor Actor, spec ProviderSpec) (created Provider, err error) {
	return c.Providers.Create(actor, spec)
}

func (c *Control) UpdateProvider(actor Actor, spec ProviderSpec) (updated Provider, err error) {
	return c.Providers.Update(actor, spec)
}

func (c *Control) DeleteProvider(actor Actor, name string) (deleted Provider, err error) {
	return c.Providers.Delete(actor, name)
}

func (c *Control) AttachProvider(ctx context.Context, actor Actor, name, workspace string, visitor workspace.Visitor) (Attachment, error) {
	return c.Providers.Attach(ctx, actor, name, workspace, visitor)
}

func (c *Control) DetachProvider(actor Actor, name, workspace string) (Attachment, error) {
	return c.Providers.Detach(actor, name, workspace)
}

func (c *Control) Route(actor Actor) (Route, error) { return c.Inference.Route(actor) }

func (c *Control) SetRoute(actor Actor, name, model string) (Route, error) {
	return c.Inference.SetRoute(actor, name, model)
}

func (c *Control) UnsetRoute(actor Actor) (Route, error) { return c.Inference.UnsetRoute(actor) }

func (c *Control) Usage(actor Actor, page Page) ([]Usage, error) {
	return c.Inference.Usage(actor, page)
}

func (c *Control) Policy(actor Actor, workspace string, version int) (Policy, error) {
	return c.Policies.Get(actor, workspace, version)
}

func (c *Control) PolicyHistory(actor Actor, workspace string) (versions []Policy, err error) {
	return c.Policies.History(actor, workspace)
}

func (c *Control) SetPolicy(ctx context.Context, actor Actor, workspace string, file []byte, base *int) (Policy, error) {
	return c.Policies.Set(ctx, actor, workspace, file, base)
}

func (c *Control) UnsetPolicy(ctx context.Context, actor Actor, workspace string) (Policy, error) {
	return c.Policies.Unset(ctx, actor, workspace)
}

func (c *Control) RollbackPolicy(ctx context.Context, actor Actor, workspace string, version int) (Policy, error) {
	return c.Policies.Rollback(ctx, actor, workspace, version)
}

func (c *Control) CheckPolicy(ctx context.Context, actor Actor, workspace string, check Check) (Verdict, error) {
	return c.Policies.Check(ctx, actor, workspace, check)
}

func (c *Control) EditDraft(actor Actor, id string, edit DraftEdit) (edited Draft, err error) {
	return c.Drafts.Edit(actor, id, edit)
}

func (c *Control) ClearDrafts(actor Actor, workspace string) (cleared int, err error) {
	return c.Drafts.Clear(actor, workspace)
}

func (c *Control) ApproveShown(ctx context.Context, actor Actor, shown Draft) (Draft, error) {
	return c.Drafts.ApproveShown(ctx, actor, shown)
}

func (c *Control) RejectDraft(actor Actor, id string) (Draft, error) {
	return c.Drafts.Reject(actor, id)
}

func (c *Control) RevokeDraft(actor Actor, id string) (Draft, error) {
	return c.Drafts.Revoke(actor, id)
}

func (c *Control) PeekDrafts(actor Actor) ([]Draft, error) { return c.Drafts.Peek(actor) }

func (c *Control) PendingDrafts(actor Actor) (int, error) { return c.Drafts.CountPending(actor) }

func (c *Control) PreviewDraft(actor Actor, shown Draft) (Preview, error) {
	return c.Drafts.Preview(actor, shown)
}

func (c *Control) SetSetting(actor Actor, workspace, name, value string) (Setting, error) {
	return c.Settings.Set(actor, workspace, name, value)
}

func (c *Control) UnsetSetting(actor Actor, workspace, name string) (Setting, error) {
	return c.Settings.Unset(actor, workspace, name)
}
