package session

import (
	"io"
	"sync"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/internal/backlog"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// StatusFailed is what ssh itself exits with when it cannot log in.
const StatusFailed = 255

// ShutdownMessage is for a channel that an open connection asks for during a drain.
var ShutdownMessage = "postern: " + fault.Message(workspace.ErrShutdown)

// StalledMessage is for a channel that was closed to free its backlog.
var StalledMessage = "postern: " + fault.Message(backlog.ErrStalled)

// IsStart reports whether a request of this type starts a channel's program.
func IsStart(kind string) bool { return kind == "shell" || kind == "exec" || kind == "subsystem" }

// Channel is a channel of the type "session", to which the gateway can add its own messages while output flows.
type Channel struct {
	ssh.Channel
	// Activity is nil if the channel was opened during a drain.
	Activity *drain.Activity
	// FullScreen is set while the menu is shown, which a stray line would spoil.
	FullScreen atomic.Bool

	terminal atomic.Bool // the client's terminal is raw, so lines end in CRLF
	// mu is held while writing to stderr or sending EOF: x/crypto allows a stream one writer at a time, and no EOF during a write.
	mu sync.Mutex
}

// Accept accepts a session channel. The caller must leave its Activity.
func (s *Session) Accept(open ssh.NewChannel) (*Channel, <-chan *ssh.Request, error) {
	accepted, requests, err := open.Accept()
	if err != nil {
		return nil, nil, err
	}
	c := &Channel{Channel: accepted}
	if metered, ok := accepted.(*backlog.Channel); ok {
		metered.OnStall(func() { c.Fail(StalledMessage) })
	}
	c.Activity, _ = s.Drain.Join(func(notice string) {
		if c.terminal.Load() {
			notice = "\n" + notice // the cursor may be anywhere
		}
		if !c.FullScreen.Load() {
			_, _ = io.WriteString(c.Messages(), notice+"\n")
		}
	})
	return c, requests, nil
}

// Note must be told the type of each request that is granted.
func (c *Channel) Note(kind string) {
	switch {
	case kind == "pty-req":
		c.terminal.Store(true)
	case IsStart(kind): // a drain waits for all but a person at a prompt
		c.Activity.SetBusy(kind != "shell" || !c.terminal.Load())
	}
}

// Messages is stderr, with the line ends that the client needs.
func (c *Channel) Messages() io.Writer {
	if c.terminal.Load() {
		return plain.CRLF(c.Stderr())
	}
	return c.Stderr()
}

// Fail prints message, and makes the client exit as if ssh had failed.
func (c *Channel) Fail(message string) {
	_, _ = io.WriteString(c.Messages(), plain.Line(message)+"\n")
	// The status goes before EOF, on which a ControlMaster closes the channel without waiting.
	_, _ = c.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{StatusFailed}))
	_ = c.CloseWrite()
}

// Stderr is safe for concurrent writes.
func (c *Channel) Stderr() io.ReadWriter { return lockedStream{c.Channel.Stderr(), &c.mu} }

// CloseWrite sends EOF, after any write to stderr that is under way.
func (c *Channel) CloseWrite() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.Channel.CloseWrite()
}

type lockedStream struct {
	io.ReadWriter
	mu *sync.Mutex
}

func (s lockedStream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ReadWriter.Write(p)
}
