package workspace

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/crypto/ssh/agent"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
	"github.com/postern-ssh/postern/store"
)

const (
	cloneTimeout    = 2 * time.Hour
	questionTimeout = 30 * time.Second
	maxTaskResult   = 512 << 10
)

// task is one run of a subcommand of the supervisor, on a link of its own.
type task struct {
	name   string
	input  []byte
	stream io.Reader // in place of input
	stderr io.Writer
	agent  repo.Agent // may be nil
	retry  bool       // see protocol.Session
}

// runTask decodes what the task prints. That comes from a sandbox, so it is only a claim.
func runTask[Result any](ctx context.Context, m *Manager, r *run, t task) (result Result, err error) {
	ctx, cancel := either(ctx, r.life)
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if err != nil {
			err = r.explain(err)
		}
	}()
	conn, err := m.dial(ctx, r, protocol.Hello{Session: &protocol.Session{Task: true, Retry: t.retry, Unconfined: t.name == protocol.CheckoutTask}})
	if err != nil {
		return result, err
	}
	client := Client(ctx, conn)
	session, err := client.NewSession()
	if err != nil {
		return result, err
	}
	if t.agent != nil {
		go lendAgent(ctx, client.HandleChannelOpen("auth-agent@openssh.com"), t.agent)
		_ = agent.RequestAgentForwarding(session) // if refused, git says that it found no key
	}
	session.Stdin, session.Stderr = bytes.NewReader(t.input), t.stderr
	if t.stream != nil {
		session.Stdin = t.stream
	}
	stdout, err := session.StdoutPipe()
	if err := errors.Join(err, session.Start(t.name)); err != nil {
		return result, err
	}
	if err := json.NewDecoder(io.LimitReader(stdout, maxTaskResult)).Decode(&result); err != nil {
		return result, fmt.Errorf("task %s: %w", t.name, err)
	}
	if t.stream != nil {
		return result, nil // a task that has failed leaves it unread, which Wait takes for an error
	}
	return result, session.Wait()
}

// encode is for our own types, which always marshal.
func encode[T any](value T) []byte {
	data, _ := json.Marshal(value)
	return data
}

// checkout has the sandbox make its first clone.
func (m *Manager) checkout(ctx context.Context, r *run, v visit, progress io.Writer) error {
	ctx, cancel := either(ctx, v.stay)
	defer cancel()
	ctx, cancel = context.WithTimeoutCause(ctx, cloneTimeout, fault.New(fault.Unavailable, "the clone took more than %s; check the repo's server, then log in again", cloneTimeout))
	defer cancel()

	request := protocol.Checkout{URL: r.remote.CloneURL(), Branch: r.workspace.Branch, Base: r.workspace.Base}
	if r.remote.Scheme == repo.File {
		request.PathPrefix = "http://" + repo.PathHost
	}
	result, err := runTask[protocol.CheckoutResult](ctx, m, r, task{name: protocol.CheckoutTask, input: encode(request), stderr: plain.Progress(progress), agent: v.Agent})
	if err == nil && result.Problem != "" {
		return fault.New(fault.Unavailable, "%s", plain.Line(plain.Clip(result.Problem, 1000)))
	}
	return err
}

// Unsaved asks what a delete would lose, and wakes the workspace to find out:
// a checkout's git configuration can run commands, so only its sandbox may read it.
func (m *Manager) Unsaved(ctx context.Context, ws store.Workspace) (protocol.Unsaved, error) {
	if !ws.Cloned {
		return protocol.Unsaved{}, errors.New("the first clone did not finish")
	}
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	type answer struct {
		unsaved protocol.Unsaved
		err     error
	}
	// Enter outstays ctx while a sandbox starts.
	answered := make(chan answer, 1)
	go func() {
		lease, err := m.Enter(ctx, ws, Visitor{Progress: io.Discard})
		var unsaved protocol.Unsaved
		if err == nil {
			unsaved, err = runTask[protocol.Unsaved](ctx, m, lease.run, task{name: protocol.UnsavedTask})
			lease.Release(time.Now())
		}
		answered <- answer{unsaved, err}
	}()
	select {
	case a := <-answered:
		return a.unsaved, a.err
	case <-ctx.Done():
		return protocol.Unsaved{}, ctx.Err()
	}
}
