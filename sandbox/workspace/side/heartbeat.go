package side

import (
	"context"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
)

const (
	heartbeatRequest  = "keepalive@openssh.com" // any answer will do, so a supervisor of any release gives one
	heartbeatInterval = 10 * time.Second
	// maxMissedHeartbeats counts intervals and not time, so that a gateway that was itself frozen blames no sandbox.
	maxMissedHeartbeats = 3
)

// heartbeat knows whether a supervisor answers. When it falls silent its links are closed, so that nobody
// waits on them for ever. The sandbox is left running: the fault may be the network's, and may pass.
type heartbeat struct {
	mu sync.Mutex
	// answering ends with the silence, or with the side. The next answer replaces it.
	answering context.Context
	silence   context.CancelCauseFunc
}

// current returns the context that ends when the supervisor falls silent. It has ended if it is silent now.
func (h *heartbeat) current() context.Context {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.answering
}

// heard notes a sign of life, and returns current.
func (h *heartbeat) heard(life context.Context) context.Context {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.answering == nil || h.answering.Err() != nil {
		h.answering, h.silence = context.WithCancelCause(life)
	}
	return h.answering
}

func (h *heartbeat) lost(cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.silence(cause)
}

// closeOnSilence takes a link that has just been opened. When life ends, the link
// is left to its user, who has a last message to deliver first.
func (h *heartbeat) closeOnSilence(life context.Context, conn *link.Conn) {
	release := context.AfterFunc(h.heard(life), func() {
		if life.Err() == nil {
			_ = conn.Close()
		}
	})
	go func() {
		_ = conn.Wait()
		release()
	}()
}

// awaitSilence sends heartbeats until too many go unanswered. It returns false if ctx ends first.
func awaitSilence(ctx context.Context, control *link.Conn) bool {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	answered := make(chan struct{}, 1)
	for missed := -1; missed < maxMissedHeartbeats; { // -1 while no heartbeat is out
		select {
		case <-ctx.Done():
			return false
		case <-answered:
			missed = -1
		case <-ticker.C:
			if missed++; missed == 0 {
				go func() {
					_, _, _ = control.SendRequest(heartbeatRequest, true, nil)
					answered <- struct{}{}
				}()
			}
		}
	}
	return true
}
