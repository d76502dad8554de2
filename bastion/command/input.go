package command

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const hintDelay = 2 * time.Second

// confirmation is embedded by every verb that destroys something.
type confirmation struct {
	Yes bool `short:"y" help:"Do not ask first."`
}

// ignoresYes is embedded by verbs that take something away but lose nothing. They accept --yes, which scripts will pass.
type ignoresYes struct {
	Yes bool `short:"y" hidden:""`
}

// question is embedded by verbs that the menu asks about, but that need no --yes in a script.
type question struct {
	Yes bool `short:"y" help:"Do not ask first, even on a terminal."`
}

// ErrNoInput is the io.EOF of a Terminal whose client has closed its input and is still there, as a script's ssh -tt does.
var ErrNoInput = fmt.Errorf("the terminal has no input: %w", io.EOF)

// asks reports whether ask would ask, for a verb that must first find out what would be lost.
func (q question) asks(call *Call) bool { return !q.Yes && call.Terminal != nil }

// ask goes ahead unless there is a person to ask. action completes "this will".
func (q question) ask(call *Call, action string) error {
	if !q.asks(call) {
		return nil
	} else if agreed, err := askTerminal(call, action); !agreed && !errors.Is(err, ErrNoInput) {
		return errDeclined
	}
	return nil
}

var errDeclined = fault.New(fault.Invalid, "nothing was changed")

func askTerminal(call *Call, action string) (agreed bool, err error) {
	answer, err := call.Terminal("This will "+plain.Line(action)+". Go ahead? [y/N] ", false)
	answer = strings.ToLower(strings.TrimSpace(answer))
	return answer == "y" || answer == "yes", err
}

// confirm's action completes "this would".
func (c confirmation) confirm(call *Call, action string) error {
	if c.Yes {
		return nil
	}
	if call.Terminal == nil {
		return fault.New(fault.Invalid, "this would %s. Add --yes to go ahead, or use ssh -t to be asked", action)
	}
	if agreed, _ := askTerminal(call, action); !agreed {
		return errDeclined
	}
	return nil
}

// input describes a file that a command takes on stdin.
type input struct {
	what   string
	limit  int
	secret bool
	// paragraphs means that an empty line is part of it, so that only Ctrl-D ends it.
	paragraphs bool
}

// read returns stdin, cut one byte past the limit so that its parser can tell.
func (in input) read(call *Call) ([]byte, error) {
	if call.Terminal == nil {
		// Someone who forgot the < FILE would otherwise see a command that hangs.
		defer time.AfterFunc(hintDelay, func() {
			_, _ = fmt.Fprintf(call.Progress, "postern: reading %s from stdin; end with Ctrl-D\n", in.what)
		}).Stop()
		return io.ReadAll(io.LimitReader(call.Stdin, int64(in.limit)+1))
	}
	if in.paragraphs {
		call.note("paste %s, then press Ctrl-D", in.what)
	} else {
		call.note("paste %s, then an empty line", in.what)
	}
	file := []byte{}
	for len(file) <= in.limit {
		line, err := call.Terminal("", in.secret)
		if errors.Is(err, io.EOF) || err == nil && line == "" && !in.paragraphs {
			break
		} else if err != nil {
			return nil, err
		}
		file = append(file, line+"\n"...)
	}
	return file, nil
}
