package store

import (
	"cmp"
	"errors"
	"fmt"
	"time"
)

// MaxEvents bounds each trail.
const MaxEvents = 100_000

// EventKind sorts events.
type EventKind string

// The kinds.
const (
	LoginEvent   EventKind = "login"
	SessionEvent EventKind = "session"
	ChangeEvent  EventKind = "change"
	EgressEvent  EventKind = "egress"
)

// Event is an entry of the audit trail. It never holds a secret.
type Event struct {
	Sequence  uint64    `json:"sequence"` // within its kind
	Time      time.Time `json:"time"`
	Kind      EventKind `json:"kind"`
	Action    string    `json:"action"`
	User      string    `json:"user"`
	Workspace string    `json:"workspace"`
	Target    string    `json:"target"`
	Detail    string    `json:"detail"`
	Count     uint64    `json:"count"` // how many times it happened within a moment
}

func (e Event) key() string { return fmt.Sprintf("%016x", e.Sequence) }

// Refused is the action of a login that was not let in.
const Refused = "refused"

const refusalsTable = "audit_refused"

// Events returns the trail of one kind, which for logins lacks the refused ones. Each trail has its
// own bound, so that a flood of egress or of refused logins cannot push a change or a login out.
func (tx Tx) Events(kind EventKind) Table[Event] { return Table[Event]{tx.tx, "audit_" + string(kind)} }

// Trails returns all the trails that hold events of one kind, for reading. They share one sequence.
func (tx Tx) Trails(kind EventKind) []Table[Event] {
	if kind == LoginEvent {
		return []Table[Event]{tx.Events(kind), {tx.tx, refusalsTable}}
	}
	return []Table[Event]{tx.Events(kind)}
}

// trailEntry is an event as it is stored. It is keyed by its position in its trail, which is its sequence unless Position is set.
type trailEntry struct {
	Event
	Position uint64 `json:"position,omitempty"`
}

func (e trailEntry) position() uint64 { return cmp.Or(e.Position, e.Sequence) }
func (e trailEntry) key() string      { return Event{Sequence: e.position()}.key() }

// Append adds events to their trails, and drops the oldest of a trail that is full.
func (tx Tx) Append(events ...Event) (err error) {
	sequences, positions := map[EventKind]uint64{}, map[string]uint64{}
	for _, event := range events {
		if sequences[event.Kind] == 0 {
			for _, trail := range tx.Trails(event.Kind) {
				err = errors.Join(err, Table[trailEntry](trail).Backward("", func(last trailEntry) bool {
					sequences[event.Kind], positions[trail.name] = max(sequences[event.Kind], last.Sequence), last.position()
					return false
				}))
			}
		}
		trail := Table[trailEntry](tx.Events(event.Kind))
		if event.Kind == LoginEvent && event.Action == Refused {
			trail.name = refusalsTable
		}
		sequences[event.Kind]++
		positions[trail.name]++
		event.Sequence, event.Count = sequences[event.Kind], max(event.Count, 1)
		entry := trailEntry{Event: event}
		if positions[trail.name] != event.Sequence {
			entry.Position = positions[trail.name]
		}
		if entry.position() > MaxEvents {
			err = errors.Join(err, trail.Delete(trailEntry{Position: entry.position() - MaxEvents}.key()))
		}
		err = errors.Join(err, trail.Put(entry))
	}
	return err
}

// Revision rises with every change that a user makes.
func (tx Tx) Revision() (uint64, error) {
	var revision uint64
	err := tx.Events(ChangeEvent).Backward("", func(last Event) bool { revision = last.Sequence; return false })
	return revision, err
}
