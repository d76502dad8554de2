// Package quota limits how much of something, such as memory, each user or sandbox holds at one time.
// There is no limit over all of them, so one that has reached its own delays no other.
package quota

import (
	"context"
	"sync"
)

// Limit is the most that the holder of that name may have.
type Limit struct {
	Holder string
	Max    int64
}

// Table counts what each holder has. Its zero value is ready, and it is safe for concurrent use.
type Table struct {
	mu      sync.Mutex // also guards the amounts of its shares
	holders map[string]*holder
}

// holder exists while it has something.
type holder struct {
	used  int64
	freed chan struct{} // closed when used falls; nil while nobody waits
}

// Share is an amount that counts against some limits until it is released.
type Share struct {
	table  *Table
	limits []Limit
	amount int64
}

// Take waits until amount fits all limits, or ctx ends. A small amount may overtake a large one.
func (t *Table) Take(ctx context.Context, amount int64, limits ...Limit) (*Share, error) {
	for {
		share, freed := t.try(amount, limits)
		if share != nil {
			return share, nil
		}
		select {
		case <-freed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// TryTake returns nil unless amount fits all limits.
func (t *Table) TryTake(amount int64, limits ...Limit) *Share {
	share, _ := t.try(amount, limits)
	return share
}

// try lets a holder that has nothing take any amount, which would otherwise wait forever.
func (t *Table) try(amount int64, limits []Limit) (share *Share, freed <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, limit := range limits {
		if h := t.holders[limit.Holder]; h != nil && h.used+amount > limit.Max {
			if h.freed == nil {
				h.freed = make(chan struct{})
			}
			return nil, h.freed
		}
	}
	if t.holders == nil {
		t.holders = map[string]*holder{}
	}
	share = &Share{table: t, limits: limits}
	share.set(amount)
	return share, nil
}

// Shrink gives back all but amount.
func (s *Share) Shrink(amount int64) {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.set(min(amount, s.amount))
}

// Release gives back all. It is safe to repeat.
func (s *Share) Release() { s.Shrink(0) }

// set is called with the table's mu held.
func (s *Share) set(amount int64) {
	if amount == s.amount {
		return
	}
	for _, limit := range s.limits {
		h := s.table.holders[limit.Holder]
		if h == nil {
			h = new(holder)
			s.table.holders[limit.Holder] = h
		}
		if amount < s.amount && h.freed != nil {
			close(h.freed)
			h.freed = nil
		}
		if h.used += amount - s.amount; h.used == 0 {
			delete(s.table.holders, limit.Holder)
		}
	}
	s.amount = amount
}
