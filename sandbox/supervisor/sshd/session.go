//go:build linux

package sshd

import (
	"strings"

	"golang.org/x/crypto/ssh"
)

// A session is one "session" channel: requests set it up, one of them starts a job, and the job's
// end closes it. All fields belong to the goroutine in serveSession.
type session struct {
	*Connection
	channel ssh.Channel

	env      clientEnv
	terminal *terminal  // nil without pty-req
	size     windowSize // the terminal's latest
	named    string     // the named terminal that stands in for a shell, if any
	display  *display   // nil without x11-req
	job      *job       // nil until shell, exec or subsystem
}

func (c *Connection) serveSession(open ssh.NewChannel) {
	channel, reqs, err := open.Accept()
	if err != nil {
		return
	}
	s := &session{Connection: c, channel: channel}
	defer func() {
		s.terminal.hangUp()
		s.display.close()
	}()

	for req := range reqs {
		if req.Type == "shell" && s.named != "" {
			_ = req.Reply(true, nil)
			s.view(reqs)
			return
		}
		_ = req.Reply(s.prepare(req), nil)
		if s.job != nil {
			// Only now, so that the reply goes out before the job's first byte and its end.
			s.serveJob(reqs)
			return
		}
	}
}

// prepare answers a request that comes before the job starts.
func (s *session) prepare(req *ssh.Request) bool {
	var arg struct{ Text string }
	switch req.Type {
	case "pty-req":
		return s.requestTerminal(req.Payload)
	case "env":
		return s.selectNamedTerminal(req.Payload) || s.env.accept(req.Payload, s.login.ForceCommand != "")
	case "auth-agent-req@openssh.com":
		return s.forwardAgent()
	case "x11-req":
		return s.forwardX11(req.Payload)
	case "shell":
		return s.start(program{shell: true})
	case "exec":
		return ssh.Unmarshal(req.Payload, &arg) == nil && !strings.ContainsRune(arg.Text, 0) &&
			s.start(program{command: arg.Text})
	case "subsystem":
		return ssh.Unmarshal(req.Payload, &arg) == nil && arg.Text == "sftp" && len(s.server.SFTP) > 0 &&
			s.start(program{argv: s.server.SFTP})
	}
	return s.control(req)
}

// control answers the requests that are valid at any time, and refuses the rest.
func (s *session) control(req *ssh.Request) bool {
	switch req.Type {
	case "window-change":
		return ssh.Unmarshal(req.Payload, &s.size) == nil && (s.terminal == nil || s.terminal.resize(s.size) == nil)
	case "break":
		// sshd calls tcsendbreak, which a Linux pty accepts and ignores.
		var arg struct{ Milliseconds uint32 }
		return ssh.Unmarshal(req.Payload, &arg) == nil && s.terminal != nil
	case "signal":
		return s.job != nil && s.job.signal(req.Payload)
	case "eow@openssh.com":
		// OpenSSH can no longer write our output, as in `ssh host yes | head -1`.
		if s.job != nil {
			s.job.stdout.stop()
		}
		return true
	}
	return false
}

func (s *session) requestTerminal(payload []byte) bool {
	var req struct {
		Term                      string
		Cols, Rows, Width, Height uint32
		Modes                     []byte
	}
	if s.terminal != nil || ssh.Unmarshal(payload, &req) != nil ||
		len(req.Term) > maxTermName || strings.ContainsRune(req.Term, 0) {
		return false
	}
	s.size = windowSize{req.Cols, req.Rows, req.Width, req.Height}
	t, err := openTerminal(req.Term, s.size, req.Modes)
	if err != nil {
		s.log.Warn("cannot open a terminal", "error", err)
		return false
	}
	s.terminal = t
	return true
}
