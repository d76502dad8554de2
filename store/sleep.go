package store

import "time"

// SleepCause is why a workspace went to sleep although nobody asked.
type SleepCause string

// The causes.
const (
	SleptIdle     SleepCause = "idle"     // nothing had worked for the idle timeout
	SleptAtLimit  SleepCause = "limit"    // work had kept it awake for as long as it may
	SleptOrphaned SleepCause = "orphaned" // it ended while it had no gateway, so its programs are not known
)

// Interruption is a sleep that ended programs. It is kept until a login has been told.
type Interruption struct {
	Time     time.Time  `json:"time"`
	Cause    SleepCause `json:"cause"`
	Programs []string   `json:"programs"` // safe for a terminal
}
