package console

import (
	"context"
	"slices"
	"sync/atomic"

	gossh "golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/session"
)

// signalChannel lets a client end one of the gateway's own commands as it would end a process under sshd.
type signalChannel struct {
	gossh.Channel
	cancel     context.CancelCauseFunc
	brokenPipe atomic.Bool // the client can no longer write our output
}

// handle takes a signal or an EndOfWrite, and reports whether it had an effect.
func (c *signalChannel) handle(request *gossh.Request) bool {
	var signal struct{ Name string }
	switch {
	case request.Type == session.EndOfWrite:
		c.brokenPipe.Store(true)
	case gossh.Unmarshal(request.Payload, &signal) == nil && slices.Contains([]string{"HUP", "INT", "KILL", "QUIT", "TERM"}, signal.Name):
		c.kill(signal.Name)
	default:
		return false
	}
	return true
}

// Write is where `ssh gateway workspace watch api | head -1` ends. As with a pipe, a command that prints no more may finish.
func (c *signalChannel) Write(p []byte) (int, error) {
	if len(p) > 0 && c.brokenPipe.Load() {
		c.kill("PIPE")
		return 0, session.ErrInterrupted
	}
	return c.Channel.Write(p)
}

// Close sends EOF first, as sshd does. Wish's Exit sends only the status before it closes.
func (c *signalChannel) Close() error {
	_ = c.CloseWrite()
	return c.Channel.Close()
}

// kill closes the channel before it cancels the command, so that no exit status follows the signal.
func (c *signalChannel) kill(signal string) {
	_, _ = c.SendRequest("exit-signal", false, gossh.Marshal(struct {
		Name              string
		CoreDumped        bool
		Message, Language string
	}{Name: signal}))
	_ = c.Channel.Close()
	c.cancel(session.ErrInterrupted)
}
