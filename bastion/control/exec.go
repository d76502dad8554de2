package control

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// maxExecSize bounds argv and the environment together. In JSON, each byte can grow to six.
	maxExecSize = 512 << 10
	// execGrace is how long past its timeout a sandbox gets to deliver a program's last output.
	execGrace = time.Minute
)

var errExecTimeout = errors.New("the sandbox did not end the program in time")

// Programs runs programs in a workspace, without a terminal.
type Programs struct {
	keepAwake time.Duration
	connector *connector
}

// ExecSpec is a program to run, without a shell or a terminal.
type ExecSpec struct {
	Argv []string
	// Env is added to a login's environment.
	Env map[string]string
	// Dir is the checkout if empty.
	Dir string
	// Timeout may not exceed the gateway's --keep-awake, which is also its default.
	Timeout time.Duration
	// Stdin is not read again once Exec has returned, but one Read may still be under way.
	// If it fails with anything but EOF, the program is killed.
	Stdin io.Reader
	// Stdout and Stderr are written concurrently.
	Stdout, Stderr io.Writer
}

// ExecResult is how a program ended.
type ExecResult struct {
	// ExitCode is 128 and the number for a signal, and protocol.StatusTimedOut after the timeout.
	ExitCode int
	TimedOut bool
}

func (spec ExecSpec) check(limit time.Duration) error {
	texts := append(slices.Clone(spec.Argv), spec.Dir)
	for name, value := range spec.Env {
		if name == "" || strings.Contains(name, "=") {
			return fault.New(fault.Invalid, "a variable's name is empty or contains =; give each name and its value separately")
		}
		texts = append(texts, name, value)
	}
	switch all := strings.Join(texts, " "); {
	case len(spec.Argv) == 0 || spec.Argv[0] == "":
		return fault.New(fault.Invalid, "argv is empty; give the program and its arguments, such as sh, -c and a command line")
	case strings.Contains(all, "\x00"):
		return fault.New(fault.Invalid, "argv, the environment and the folder cannot contain a NUL byte; send binary data on stdin")
	case len(all) > maxExecSize:
		return fault.New(fault.Invalid, "argv and the environment have more than %d KiB; send the rest on stdin", maxExecSize>>10)
	case spec.Timeout < 0 || spec.Timeout > limit:
		return fault.New(fault.Invalid, "the timeout must be above zero and at most %s, the gateway's --keep-awake; leave it out to use that maximum", limit)
	}
	return nil
}

// Exec runs a program in the actor's own workspace, which it wakes and keeps awake. It returns when the
// program has ended and closed its output. At the timeout, or if ctx ends, its process group is killed.
func (p *Programs) Exec(ctx context.Context, actor Actor, ref string, spec ExecSpec) (ExecResult, error) {
	if err := spec.check(p.keepAwake); err != nil {
		return ExecResult{}, err
	}
	timeout := cmp.Or(spec.Timeout, p.keepAwake)
	request, err := json.Marshal(protocol.Exec{Argv: spec.Argv, Env: spec.Env, Dir: spec.Dir, Timeout: timeout})
	if err != nil {
		return ExecResult{}, err
	}
	// Arguments may hold secrets, so the audit trail gets only the program's name.
	program, _, _ := strings.Cut(spec.Argv[0], " ")
	var began time.Time
	s, stdin, err := p.connector.startTask(ctx, actor, ref, protocol.ExecTask, "exec "+plain.Clip(path.Base(program), 32), request, func(s *sandboxSession) error {
		s.Stdout, s.Stderr, began = spec.Stdout, spec.Stderr, time.Now()
		return nil
	})
	if err != nil {
		return ExecResult{}, err
	}
	defer s.release()
	defer time.AfterFunc(timeout+execGrace, func() { s.end(errExecTimeout) }).Stop()
	go func() {
		// Input that was cut short must not look complete.
		if err := s.copyInput(stdin, spec.Stdin); err != nil {
			s.end(err)
		} else {
			_ = stdin.Close()
		}
	}()
	code, err := s.wait()
	if errors.Is(err, errExecTimeout) {
		return ExecResult{protocol.StatusTimedOut, true}, nil
	}
	return ExecResult{code, code == protocol.StatusTimedOut && time.Since(began) >= timeout}, err
}
