package protocol

import (
	"regexp"
	"time"
)

const (
	// TerminalVariable in an env request makes the session's shell the terminal of that name.
	// A supervisor without named terminals refuses it, as it does all of Postern's variables.
	TerminalVariable = "POSTERN_TERMINAL"
	// TerminalsRequest is a global request on a session's link. Its reply is a JSON array of Terminal.
	TerminalsRequest = "terminals@postern"
	// MaxTerminals bounds a sandbox's named terminals.
	MaxTerminals = 16
)

// RestoreScreen undoes what a program that still runs has set in a terminal: a sequence under way, the alternate
// screen, margins, colours, the cursor's looks, the keyboard's modes, mouse and focus reports, and bracketed paste.
const RestoreScreen = "\x18\x1b[<99u\x1b7\x1b[?1049l\x1b7\x1b[r\x1b8\x1b[m\x1b(B\x1b[?7;25h\x1b[0 q\x1b>\x1b[?1;9;1000;1002;1003;1004;1006;2004;2026l\x1b[>4m"

// TerminalName matches the names that a terminal may have.
var TerminalName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,31}$`)

// Terminal describes a named terminal.
type Terminal struct {
	Name     string    `json:"name"`
	Created  time.Time `json:"created"`
	Attached bool      `json:"attached"`
	// Busy means that it runs more than its shell.
	Busy    bool   `json:"busy"`
	Command string `json:"command"` // the program in the foreground
	// Unattended is how long it has been without a client.
	Unattended time.Duration `json:"unattended"`
}

// KeepsAwake reports whether the terminal has a job that has been left alone for less than limit.
func (t Terminal) KeepsAwake(limit time.Duration) bool { return t.Busy && t.Unattended < limit }
