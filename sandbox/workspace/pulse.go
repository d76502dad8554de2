package workspace

import (
	"context"
	"sync"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/link"
)

const (
	pulseRequest  = "keepalive@openssh.com" // any answer will do, so a supervisor of any age gives one
	pulseInterval = 10 * time.Second
	// maxMissed counts intervals and not time, so that a gateway that was itself frozen blames no sandbox.
	maxMissed = 3
)

// pulse knows whether a run's supervisor answers. When it falls silent its links are closed, so that nobody
// waits on them for ever. The sandbox is left running: the fault may be the network's, and may pass.
type pulse struct {
	mu sync.Mutex
	// answering ends with the silence, or with the run. The next answer replaces it.
	answering context.Context
	silence   context.CancelCauseFunc
}

// current returns the context that ends when the supervisor falls silent. It has ended if it is silent now.
func (p *pulse) current() context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.answering
}

// heard notes a sign of life, and returns current.
func (p *pulse) heard(life context.Context) context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.answering == nil || p.answering.Err() != nil {
		p.answering, p.silence = context.WithCancelCause(life)
	}
	return p.answering
}

func (p *pulse) lost(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silence(cause)
}

// tether closes a link that has just been opened if the supervisor falls silent.
// At the run's end the link is left to its owner, who has last words to deliver first.
func (r *run) tether(conn *link.Conn) {
	release := context.AfterFunc(r.pulse.heard(r.life), func() {
		if r.life.Err() == nil {
			_ = conn.Close()
		}
	})
	go func() {
		_ = conn.Wait()
		release()
	}()
}

// takePulse asks on the control link until that breaks, or stays silent for too long.
func (m *Manager) takePulse(ctx context.Context, r *run, control *link.Conn) {
	ticker := time.NewTicker(pulseInterval)
	defer ticker.Stop()
	answered := make(chan struct{}, 1)
	for missed := -1; missed < maxMissed; { // -1 while no question is open
		select {
		case <-ctx.Done():
			return
		case <-answered:
			missed = -1
		case <-ticker.C:
			if missed++; missed == 0 {
				go func() {
					_, _, _ = control.SendRequest(pulseRequest, true, nil)
					answered <- struct{}{}
				}()
			}
		}
	}
	silent := fault.New(fault.Unavailable, "the sandbox of %s has not answered for %s: it is frozen, or cut off from the gateway. Its files are intact. Log in again; if that fails too, run `workspace stop %s` first",
		r.workspace.Name(), maxMissed*pulseInterval, r.workspace.ID)
	m.Log.Warn("sandbox does not answer", "workspace", r.workspace.ID, "sandbox", r.id)
	m.logs.say(r.workspace.ID, fault.Message(silent))
	r.pulse.lost(silent)
}
