package protocol

import "time"

// The requests on a link whose Session has Lifecycle set. An older supervisor refuses both.
const (
	// ActivityRequest is answered with an Activity.
	ActivityRequest = "activity@postern"
	// StoppingRequest says that the sandbox is about to be stopped, so the end of its sessions must not end their processes.
	StoppingRequest = "stopping@postern"
)

// MaxPrograms bounds the names in an Activity.
const MaxPrograms = 12

// Activity is what a side's processes are doing.
type Activity struct {
	// Quiet is the time since they last did real work, or since the sandbox started.
	Quiet time.Duration `json:"quiet"`
	// Programs names what a sleep would end, each once, without idle shells and what comes back by itself.
	Programs []string `json:"programs"`
}
