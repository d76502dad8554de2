package side

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// Terminals lists the side's named terminals.
func (s *Side) Terminals(ctx context.Context) (terminals []protocol.Terminal, err error) {
	reply, err := s.ask(ctx, protocol.Session{Task: true}, protocol.TerminalsRequest)
	if reply == nil {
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
