// Package fault separates what a user reads from what is logged.
package fault

import (
	"errors"
	"fmt"
	"syscall"
)

// Kind tells a face which status to answer with.
type Kind int

// The kinds of failure.
const (
	Internal Kind = iota
	Invalid
	NotFound
	Exists
	Denied
	Limit
	Unavailable
	// Conflict is a valid request that the current state does not allow.
	Conflict
	// Unauthenticated is a key, token or certificate that is not valid, or no longer valid.
	Unauthenticated
)

// Error is a failure that may be shown to the user who got it. It also
// travels as a context's cancel cause, so that an ending session explains itself.
type Error struct {
	Kind    Kind
	Message string // the cause, then the next step
	Detail  error  // for the log only; may be nil
}

// New returns an Error with a formatted message.
func New(kind Kind, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...)}
}

// Wrap is New with a detail that only the log sees.
func Wrap(detail error, kind Kind, format string, args ...any) error {
	return &Error{Kind: kind, Message: fmt.Sprintf(format, args...), Detail: detail}
}

func (e *Error) Error() string {
	if e.Detail == nil {
		return e.Message
	}
	return e.Message + ": " + e.Detail.Error()
}

func (e *Error) Unwrap() error { return e.Detail }

// outage is how the store, which lies below this package, marks an error whose text users may read.
type outage interface {
	error
	Outage() string
}

// diskFull stands for any write of the gateway's own that failed for lack of space.
var diskFull = &Error{Kind: Limit, Message: "the gateway's disk is full, so nothing new can be saved. Free space with `snapshot delete` or `workspace delete`, or ask an admin; then try again"}

// IsDiskFull reports whether err is from a write that failed for lack of space.
func IsDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func find(err error) (*Error, bool) {
	if e, ok := errors.AsType[*Error](err); ok {
		return e, true
	}
	return diskFull, IsDiskFull(err)
}

// KindOf returns Internal for any error that has no text for users.
func KindOf(err error) Kind {
	if e, ok := find(err); ok {
		return e.Kind
	} else if _, ok := errors.AsType[outage](err); ok {
		return Unavailable
	}
	return Internal
}

// Message returns what the user may read of err. An error that was not written
// for users can hold the gateway's paths or addresses, so it gets a stock text.
func Message(err error) string {
	if e, ok := find(err); ok {
		return e.Message
	} else if e, ok := errors.AsType[outage](err); ok {
		return e.Outage()
	}
	return "the gateway had an internal error; try again, and if it persists ask an admin to read the gateway's log"
}
