package journal

import (
	"sync"
	"time"

	"github.com/postern-ssh/postern/store"
)

// Anyone can cause a refused login, so only so many of them become entries each minute.
const (
	refusalsPerSource = 30
	refusalsInAll     = 120 // of each budget; both together fit in maxPerSource
)

// refusalSource is an address and a user. All names that are no user's count as one.
type refusalSource struct{ host, user string }

// refusalBudget counts the refusals of the current minute.
type refusalBudget struct {
	mu        sync.Mutex
	since     time.Time
	inAll     int
	perSource map[refusalSource]int
}

// take reports whether a refusal may be listed, and whether it is the last that may be.
func (b *refusalBudget) take(from refusalSource) (listed, last bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.since) >= time.Minute {
		b.since, b.inAll, b.perSource = time.Now(), 0, map[refusalSource]int{}
	}
	if b.inAll == refusalsInAll || b.perSource[from] == refusalsPerSource {
		return false, false
	}
	b.inAll++
	b.perSource[from]++
	return true, b.inAll == refusalsInAll || b.perSource[from] == refusalsPerSource
}

// Refuse queues a refused login from host, which claimed to be name. Guessed
// names have a budget of their own, so that they hide no refusal of a user.
func (j *Journal) Refuse(host, name string, isUser bool, detail string) {
	event := store.Event{Kind: store.LoginEvent, Action: store.Refused, Target: name, Detail: detail}
	j.observe(event)
	budget, from := &j.refusedGuesses, refusalSource{host: host}
	if isUser {
		budget, from.user = &j.refusedUsers, name
	}
	listed, last := budget.take(from)
	if last {
		event.Detail = "(too many: no more like this are listed for up to a minute) " + detail
	}
	if listed {
		j.queue(event, maxRefusal)
	}
}
