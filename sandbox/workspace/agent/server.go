package agent

import (
	"context"
	"net"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/callbackpb"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
	"github.com/postern-ssh/postern/store"
)

// Password protects opencode's server.
func (a *Agents) Password(id string) string {
	return a.Workspaces.Launcher.Ring.Tag("agent password " + id)
}

// Access has the agent side run opencode's server, and lets the person side reach it.
func (a *Agents) Access(id, name string) side.AgentAccess {
	switch {
	case a.Command != "":
		return side.AgentAccess{}
	case name == store.AgentSide:
		return side.AgentAccess{Settings: &callbackpb.Agent{Password: a.Password(id), Serve: true, SharedConfig: a.Shared}}
	}
	return side.AgentAccess{
		Settings: &callbackpb.Agent{Password: a.Password(id)},
		Dial:     func(ctx context.Context) (net.Conn, error) { return a.dialServer(ctx, id) },
	}
}

// dialServer reaches opencode's server, and nothing else of the agent side, until ctx ends.
func (a *Agents) dialServer(ctx context.Context, id string) (net.Conn, error) {
	person := a.Workspaces.Local(id)
	if person == nil {
		return nil, ErrOff
	}
	running, err := a.Side(ctx, person)
	if err != nil {
		return nil, err
	}
	conn, err := running.Dial(ctx, protocol.Session{})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { a.KeepAwake(person) })
	server, err := side.Client(ctx, conn).DialContext(ctx, "tcp", protocol.AgentAddress)
	if err != nil {
		return nil, fault.Wrap(err, fault.Unavailable, "opencode is not ready on the agent side; see why with `agent status %s`", person.Workspace.Ref())
	}
	return server, nil
}
