package workspace

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const terminalsTimeout = 30 * time.Second

// Terminals lists a workspace's named terminals. It neither wakes the workspace nor keeps it awake.
func (m *Manager) Terminals(ctx context.Context, id string) ([]protocol.Terminal, error) {
	r, err := m.ready(id)
	if r == nil {
		return nil, err
	}
	terminals, err := m.terminals(ctx, r)
	if err == nil || r.life.Err() != nil {
		return terminals, nil
	}
	return nil, r.explain(err)
}

func (m *Manager) terminals(ctx context.Context, r *run) (terminals []protocol.Terminal, err error) {
	ctx, cancel := either(ctx, r.life)
	defer cancel()
	ctx, cancel = context.WithTimeout(ctx, terminalsTimeout)
	defer cancel()
	conn, err := m.dial(ctx, r, protocol.Hello{Session: &protocol.Session{Task: true}})
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go conn.Refuse()
	known, reply, err := conn.SendRequest(protocol.TerminalsRequest, true, nil)
	if err != nil || !known {
		return nil, err
	}
	if err := json.Unmarshal(reply, &terminals); err != nil {
		return nil, err
	}
	terminals = slices.DeleteFunc(terminals, func(t protocol.Terminal) bool { return !protocol.TerminalName.MatchString(t.Name) })
	terminals = terminals[:min(len(terminals), protocol.MaxTerminals)]
	for i := range terminals {
		terminals[i].Command = plain.Line(plain.Clip(terminals[i].Command, 64))
	}
	return terminals, nil
}
