package side

import (
	"context"
	"encoding/json"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// announceTimeout is short, since a frozen sandbox must still be stopped.
	announceTimeout = 2 * time.Second
	maxProgramName  = 32
)

// ask sends one request on a link of its own. The reply is nil if the supervisor does not know the request.
func (s *Side) ask(ctx context.Context, session protocol.Session, request string) ([]byte, error) {
	ctx, cancel := contexts.Either(ctx, s.Life)
	defer cancel()
	ctx, cancel = context.WithTimeout(ctx, QueryTimeout)
	defer cancel()
	conn, err := s.Dial(ctx, session)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go conn.Refuse()
	known, reply, err := conn.SendRequest(request, true, nil)
	if err != nil || !known {
		return nil, err
	}
	return reply, nil
}

// Activity sums up a workspace's sides on this replica. One that does not answer, as an older supervisor, has never worked.
// The names are bounded, and safe for a terminal.
func (l *Launcher) Activity(ctx context.Context, id string) protocol.Activity {
	total := protocol.Activity{Quiet: math.MaxInt64}
	for _, s := range l.Guards.sides(id) {
		var one protocol.Activity
		reply, _ := s.ask(ctx, protocol.Session{Task: true, Lifecycle: true}, protocol.ActivityRequest)
		if json.Unmarshal(reply, &one) != nil {
			continue
		}
		total.Quiet = min(total.Quiet, max(one.Quiet, 0))
		for _, name := range one.Programs[:min(len(one.Programs), protocol.MaxPrograms)] {
			total.Programs = append(total.Programs, plain.Line(plain.Clip(name, maxProgramName)))
		}
	}
	slices.Sort(total.Programs)
	return total
}

// AnnounceStop comes before this replica closes the sessions of a workspace that is to be stopped, or of all if id is empty.
// Their terminals would hang up otherwise, and end their programs before those could save anything.
func (l *Launcher) AnnounceStop(id string) {
	var all sync.WaitGroup
	for _, s := range l.Guards.sides(id) {
		all.Go(s.AnnounceStop)
	}
	all.Wait()
}

// AnnounceStop is the Launcher's, for one side.
func (s *Side) AnnounceStop() {
	if s.sessions.Load() > 0 {
		ctx, cancel := context.WithTimeout(s.Life, announceTimeout)
		defer cancel()
		_, _ = s.ask(ctx, protocol.Session{Task: true, Lifecycle: true}, protocol.StoppingRequest)
	}
}
