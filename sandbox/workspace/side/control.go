package side

import (
	"context"
	"time"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// configureTimeout bounds a new supervisor's first callbacks.
	configureTimeout = 20 * time.Second
	// A lost control link is dialled again, with pauses that double between these.
	minRedial, maxRedial = 50 * time.Millisecond, 5 * time.Second
)

// startControl returns once the supervisor has its variables and filesystem rules, since no process may start before.
// A guest opens no control link until it becomes the owner.
func (s *Side) startControl(ctx context.Context) error {
	if !s.Ownership.Held() {
		s.Workers.Go(func() { s.keepControl(nil) })
		return nil
	}
	control, err := s.openControl(ctx)
	if err != nil {
		return err
	}
	s.Workers.Go(func() { s.keepControl(control) })
	ctx, cancel := contexts.Either(ctx, s.Life)
	defer cancel()
	ctx, cancel = context.WithTimeout(ctx, configureTimeout)
	defer cancel()
	return s.guard.callbacks.Await(ctx)
}

func (s *Side) openControl(ctx context.Context) (*link.Conn, error) {
	l := s.launcher
	knownHosts, err := l.Lister.KnownHosts(s.Remote)
	if err != nil {
		return nil, err
	}
	return s.dial(ctx, protocol.Hello{Control: &protocol.Setup{KnownHosts: knownHosts, OrphanTimeout: l.orphanTimeout(), KeepAwake: l.KeepAwake, IdleTimeout: l.IdleTimeout}})
}

// keepControl serves the control link, and replaces it for as long as the side lives.
func (s *Side) keepControl(control *link.Conn) {
	for pause := minRedial; ; pause = min(2*pause, maxRedial) {
		if control != nil {
			opened := time.Now()
			if s.serveControl(control); time.Since(opened) > maxRedial {
				pause = minRedial
			}
		}
		select {
		case <-s.Life.Done():
		case <-time.After(pause):
		}
		// A supervisor takes one control link, so a guest's would cut off the owner's.
		if !s.Ownership.await(s.Life) {
			return
		}
		var err error
		if control, err = s.openControl(s.Life); err != nil && s.Life.Err() == nil {
			s.launcher.Log.Warn("control link is down", "workspace", s.Workspace.ID, "error", err)
		}
	}
}

func (s *Side) serveControl(control *link.Conn) {
	ctx, cancel := context.WithCancel(s.Life)
	defer cancel()
	go func() {
		if !awaitSilence(ctx, control) {
			return
		}
		ws := s.Workspace
		silent := fault.New(fault.Unavailable, "the sandbox of %s has not answered for %s: it is frozen, or cut off from the gateway. Its files are intact. Log in again; if that fails too, run `workspace stop %s` first",
			ws.Name(), maxMissedHeartbeats*heartbeatInterval, ws.ID)
		s.launcher.Log.Warn("sandbox does not answer", "workspace", ws.ID, "sandbox", s.id)
		s.launcher.Events.Report(ws.ID, fault.Message(silent))
		s.heartbeat.lost(silent)
	}()
	s.guard.serve(ctx, control)
}
