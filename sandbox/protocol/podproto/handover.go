package podproto

import (
	"errors"
	"time"
)

// A pod starts without its side's key, and runs nothing until the gateway hands that over.
// The handover is on a link whose key is the pod's own ticket. Users' processes may be able
// to read the ticket later, so the gateway never uses it once any of them can have run.

// TicketVariable holds the ticket, a keys.Side in JSON.
const TicketVariable = "POSTERN_TICKET"

// The requests of a handover.
const (
	// CheckRequest has the probe target's address. It succeeds once the pod cannot connect to that.
	CheckRequest = "check@postern"
	// BootRequest has a protocol.Boot. After it succeeds, the pod accepts links with that key, and none with the ticket.
	BootRequest = "boot@postern"
)

// PolicyTimeout is how long a change of NetworkPolicy gets to take effect.
const PolicyTimeout = 20 * time.Second

// ErrNotConfined means that the pod could still connect to the probe target after PolicyTimeout.
var ErrNotConfined = errors.New("the pod's NetworkPolicy did not take effect")

// Ping is not an NSSH1 hello, so a supervisor answers it with Pong. The probe target does the same.
// A pod that does not have its key yet answers Waiting, which has the same length.
const (
	Ping    = "\n"
	Pong    = "ERR\n"
	Waiting = "NEW\n"
)
