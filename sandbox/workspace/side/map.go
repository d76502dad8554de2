package side

import (
	"context"
	"sync"
)

// Map lets another package keep a T for each Side, for as long as that lives. Its zero value is ready.
type Map[T any] struct {
	mu     sync.Mutex
	values map[*Side]*T
}

// Get returns the value of s, which create makes the first time.
func (m *Map[T]) Get(s *Side, create func() *T) *T {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.values == nil {
		m.values = map[*Side]*T{}
	}
	if m.values[s] == nil {
		m.values[s] = create()
		context.AfterFunc(s.Life, func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			delete(m.values, s)
		})
	}
	return m.values[s]
}
