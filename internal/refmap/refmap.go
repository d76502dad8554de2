// Package refmap keeps a value for each key for as long as someone holds it.
package refmap

import (
	"context"
	"sync"
)

// Map is safe for concurrent use.
type Map[T any] struct {
	life    context.Context
	create  func() *T
	holders sync.WaitGroup

	mu      sync.Mutex
	entries map[string]*entry[T]
}

type entry[T any] struct {
	value   *T
	holders int
}

// New returns a Map that refuses new holders once life has ended.
func New[T any](life context.Context, create func() *T) *Map[T] {
	return &Map[T]{life: life, create: create, entries: map[string]*entry[T]{}}
}

// Hold returns the value of key, and makes it if nobody holds it. release is called once.
func (m *Map[T]) Hold(key string) (value *T, release func(), err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := context.Cause(m.life); err != nil {
		return nil, nil, err
	}
	if m.entries[key] == nil {
		m.entries[key] = &entry[T]{value: m.create()}
	}
	return m.entries[key].value, m.add(key), nil
}

// Retain is Hold for a caller who holds key already. It works after life has ended too.
func (m *Map[T]) Retain(key string) (release func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.add(key)
}

// add is called with mu held.
func (m *Map[T]) add(key string) (release func()) {
	e := m.entries[key]
	e.holders++
	m.holders.Add(1)
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if e.holders--; e.holders == 0 {
			delete(m.entries, key)
		}
		m.holders.Done()
	}
}

// Get returns nil for a key that nobody holds.
func (m *Map[T]) Get(key string) *T {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e := m.entries[key]; e != nil {
		return e.value
	}
	return nil
}

// Values returns all that are held.
func (m *Map[T]) Values() (values []*T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range m.entries {
		values = append(values, e.value)
	}
	return values
}

// Wait returns when nothing is held. It is called after life has ended.
func (m *Map[T]) Wait() {
	// Values takes the lock, and so sees every Hold that came in time.
	if len(m.Values()) > 0 {
		m.holders.Wait()
	}
}
