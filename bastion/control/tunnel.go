package control

import (
	"context"
	"strings"
	"sync"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

// Tunnels authorizes SSH connections over HTTP.
type Tunnels struct {
	journal    *journal.Journal
	limits     TunnelLimits
	finder     *finder
	auth       *Auth
	authorizer *authorizer

	open tunnelCounts
}

// TunnelLimits bound the tunnels that are open at once.
type TunnelLimits struct{ PerToken, PerWorkspace int }

type tunnelCounts struct {
	mu                     sync.Mutex
	perToken, perWorkspace map[string]int
}

func (t *tunnelCounts) take(token store.Token, limits TunnelLimits) (release func(), err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.perToken == nil {
		t.perToken, t.perWorkspace = map[string]int{}, map[string]int{}
	}
	if t.perToken[token.ID] >= limits.PerToken {
		return nil, fault.New(fault.Limit, "the token has %d tunnels open, which is the limit; close one, or share one with ControlMaster", limits.PerToken)
	} else if t.perWorkspace[token.Workspace] >= limits.PerWorkspace {
		return nil, fault.New(fault.Limit, "the workspace has %d tunnels open, which is the limit; close one, or share one with ControlMaster", limits.PerWorkspace)
	}
	count(t.perToken, token.ID, 1)
	count(t.perWorkspace, token.Workspace, 1)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		count(t.perToken, token.ID, -1)
		count(t.perWorkspace, token.Workspace, -1)
	}, nil
}

// A Tunnel is permission to carry one SSH connection, by one user to one workspace. The user must still authenticate with their key inside it.
type Tunnel struct {
	User string
	// Life ends when the tunnel must. Its cause is for the user.
	Life context.Context
	// Close must be called once the connection has ended.
	Close func()

	finder    *finder
	workspace string
}

// Open admits a tunnel token from the address client to the workspace with that id, until ctx ends.
func (t *Tunnels) Open(ctx context.Context, secret, workspace, client string) (*Tunnel, error) {
	actor, token, err := t.auth.bearer(secret, client)
	switch {
	case err != nil:
		return nil, err
	case token.Workspace == "":
		t.auth.refuseToken(token, client, "it is an API token, and was used for a tunnel")
		return nil, fault.New(fault.Unauthenticated, "that is an API token; make a tunnel token with `token create --tunnel W`")
	case !strings.EqualFold(token.Workspace, workspace):
		t.auth.refuseToken(token, client, "it was used for a tunnel to another workspace")
		return nil, fault.New(fault.Unauthenticated, "the token is for another workspace; give the id that `token list` shows for it")
	}
	life, end, err := t.authorizer.whileAllowed(ctx, actor)
	if err != nil {
		return nil, err
	}
	release, err := t.open.take(token, t.limits)
	if err != nil {
		end(err)
		return nil, err
	}
	t.journal.Record(store.Event{Kind: store.LoginEvent, Action: "tunnel", User: token.User, Workspace: token.Workspace, Target: token.ID, Detail: "from " + client})
	return &Tunnel{User: token.User, Life: life, Close: sync.OnceFunc(func() { end(nil); release() }), finder: t.finder, workspace: token.Workspace}, nil
}

// Destination returns where a login through the tunnel leads. A name without a repo
// leads to the tunnel's workspace too, and never to the gateway's commands.
func (t *Tunnel) Destination(actor Actor, name target.Workspace) (target.Workspace, error) {
	own := target.Workspace{Repo: t.workspace}
	if name.Repo == "" {
		name = own
	}
	if ws, err := t.finder.find(actor, name.String()); err != nil || ws.ID != t.workspace || actor.User != t.User {
		return own, fault.Wrap(err, fault.Denied, "this tunnel's token opens only the workspace %s; log in as %s, or make a token for the other one", t.workspace, t.User)
	}
	return own, nil
}
