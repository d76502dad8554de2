package bastion

import (
	"io"
	"sync/atomic"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/workspace"
)

// statusFailed is what ssh itself exits with when it cannot get in.
const statusFailed = 255

// tooLate is for a session that an open connection asks for during a drain.
var tooLate = "postern: " + fault.Message(workspace.ErrShutdown)

// session is what the gateway knows of a session channel: enough to speak on it.
type session struct {
	end
	terminal atomic.Bool // the client's terminal is raw, so lines end in CRLF
	painted  atomic.Bool // the menu has the screen, which a stray line would spoil
	seat     *drain.Seat // nil if it came too late for one
}

// acceptSession returns nil if the client has gone. The caller leaves the seat.
func (c *client) acceptSession(open ssh.NewChannel) *session {
	channel, requests, err := open.Accept()
	if err != nil {
		return nil
	}
	s := &session{end: end{Channel: &speaker{Channel: channel}, requests: requests}}
	stderr := s.Stderr()
	s.seat, _ = c.server.Drain.Join(func(notice string) {
		terminal := s.terminal.Load()
		if terminal {
			notice = "\n" + notice // the cursor may be anywhere
		}
		if !s.painted.Load() {
			_, _ = io.WriteString(lines(stderr, terminal), notice+"\n")
		}
	})
	return s
}

func (s *session) note(request *ssh.Request) {
	switch {
	case request.Type == "pty-req":
		s.terminal.Store(true)
	case isStart(request.Type): // all but a person at a prompt
		s.seat.SetBusy(request.Type != "shell" || !s.terminal.Load())
	}
}

func (s *session) stderr() io.Writer { return lines(s.Stderr(), s.terminal.Load()) }

// fail prints message, and makes the client exit as if ssh had failed.
func (s *session) fail(message string) {
	_, _ = io.WriteString(s.stderr(), plain.Line(message)+"\n")
	sendStatus(s, statusFailed)
}

// sendStatus goes before EOF, on which a ControlMaster closes the channel without waiting.
func sendStatus(channel ssh.Channel, status int) {
	_, _ = channel.SendRequest("exit-status", false, ssh.Marshal(struct{ Status uint32 }{uint32(status)}))
	_ = channel.CloseWrite()
}

// serveSession accepts the channel before there is a sandbox, since it is the
// only place to show progress and errors. One byte on stdout would break scp,
// rsync and IDEs, so they all go to stderr.
func (l *login) serveSession(open ssh.NewChannel) {
	s := l.acceptSession(open)
	if s == nil {
		return
	}
	defer s.seat.Leave()
	if s.seat != nil && !l.await(s) {
		s.dismiss()
		return
	}
	message := tooLate
	if s.seat != nil && l.isReady() && (l.life.Err() == nil || isClosed(l.gone)) {
		var inSandbox end
		var err error
		if inSandbox.Channel, inSandbox.requests, err = l.link.OpenChannel(open.ChannelType(), open.ExtraData()); err == nil {
			l.bridge(s.end, inSandbox, s).run()
			return
		} else if l.link.Broken() {
			l.explainBreak()
		} else {
			message = "postern: " + err.Error()
		}
	}
	if l.life.Err() != nil {
		message = l.lastWords()
	}
	// A client shows stderr and a status only for a command that it believes has started.
	s.eachRequest(func(request *ssh.Request) bool {
		s.note(request)
		_ = request.Reply(true, nil)
		return !isStart(request.Type)
	})
	s.fail(message)
	s.dismiss()
}

// await holds the session's requests until the login has succeeded or failed, and
// the first session has shown all notices. It returns false if the channel closes first.
func (l *login) await(s *session) bool {
	announcer := !l.announced.Swap(true)
	ready, ended := l.ready, l.life.Done()
	var show notices // nil until the client has said whether it has a terminal
	for waiting := !l.isReady(); waiting || announcer && len(l.notices) > 0; {
		select {
		case request, ok := <-s.requests:
			if !ok || !l.hold(request) {
				return false
			}
			s.note(request)
			s.held = append(s.held, request)
			if request.Type == agentRequest {
				l.gatekeeper.clientRequest(agentRequest)
			}
			if request.Type == "pty-req" && waiting && s.input == nil {
				s.input = watchInterrupt(s.Channel, l.ready, func() { l.end(errInterrupted) })
			}
			// A client that wants a reply may send nothing more until it has one.
			if request.WantReply || isStart(request.Type) {
				l.introduce()
				if announcer {
					show = l.notices
				}
			}
		case text := <-show:
			_, _ = s.stderr().Write(text)
		case <-ready:
			waiting, ready = false, nil
		case <-ended:
			waiting, ended = false, nil
		}
	}
	return true
}
