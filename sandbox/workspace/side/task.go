package side

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	sshagent "golang.org/x/crypto/ssh/agent"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/repo"
)

const (
	// QueryTimeout bounds a task that only reports something.
	QueryTimeout  = 30 * time.Second
	maxTaskResult = 512 << 10
)

// Task is one run of a subcommand of the supervisor, on a link of its own.
type Task struct {
	Name   string
	Input  []byte
	Stream io.Reader // in place of Input
	Stderr io.Writer
	Agent  repo.Agent // may be nil
	Retry  bool       // see protocol.Session
}

// JSON is for our own types, which always marshal.
func JSON[T any](value T) []byte {
	data, _ := json.Marshal(value)
	return data
}

// Run decodes what the task prints. That comes from a sandbox, and is not to be trusted.
func Run[Result any](ctx context.Context, s *Side, task Task) (result Result, err error) {
	ctx, cancel := contexts.Either(ctx, s.Life)
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if err != nil {
			err = s.Explain(err)
		}
	}()
	conn, err := s.Dial(ctx, protocol.Session{Task: true, Retry: task.Retry, Unconfined: task.Name == protocol.CheckoutTask})
	if err != nil {
		return result, err
	}
	client := Client(ctx, conn)
	session, err := client.NewSession()
	if err != nil {
		return result, err
	}
	if task.Agent != nil {
		go forwardAgent(ctx, client.HandleChannelOpen(agentChannel), task.Agent)
		_ = sshagent.RequestAgentForwarding(session) // if refused, git says that it found no key
	}
	session.Stdin, session.Stderr = bytes.NewReader(task.Input), task.Stderr
	if task.Stream != nil {
		session.Stdin = task.Stream
	}
	stdout, err := session.StdoutPipe()
	if err := errors.Join(err, session.Start(task.Name)); err != nil {
		return result, err
	}
	if err := json.NewDecoder(io.LimitReader(stdout, maxTaskResult)).Decode(&result); err != nil {
		return result, fmt.Errorf("task %s: %w", task.Name, err)
	}
	if task.Stream != nil {
		return result, nil // a task that has failed leaves it unread, which Wait takes for an error
	}
	return result, session.Wait()
}
