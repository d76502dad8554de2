package session

import "golang.org/x/crypto/ssh"

const maxChannels = 1024 // of one connection, in both directions

// Go serves a channel on a goroutine of its own, unless the connection has too many.
func (s *Session) Go(open ssh.NewChannel, serve func(ssh.NewChannel)) {
	if s.open.Load() >= maxChannels {
		_ = open.Reject(ssh.ResourceShortage, "too many open channels on this connection; close some or connect again")
		return
	}
	s.open.Add(1)
	s.MarkAnswered()
	go func() {
		serve(open)
		if s.open.Add(-1) == 0 {
			select {
			case s.idle <- struct{}{}:
			default:
			}
		}
	}()
}

// sessionLimit enforces NoMoreSessions, with which a client guards against its own hijacking.
// Only the goroutine that reads Requests and Channels touches it.
type sessionLimit struct {
	asked bool
	// x/crypto queues requests and channels apart, so the channels that waited when the request was read may have come before it.
	earlier int
}

// NoteRequest must see every global request.
func (s *Session) NoteRequest(request *ssh.Request) {
	if request.Type == NoMoreSessions && !s.limit.asked {
		s.limit = sessionLimit{asked: true, earlier: len(s.Channels)}
	}
}

// Admit must see every channel that the client opens. Like sshd, it disconnects a client
// that opens a session channel after NoMoreSessions. Unless it returns false, its result stands for open.
func (s *Session) Admit(open ssh.NewChannel) (ssh.NewChannel, bool) {
	if s.limit.earlier > 0 {
		s.limit.earlier--
	} else if s.limit.asked && open.ChannelType() == "session" {
		_ = open.Reject(ssh.Prohibited, "this connection has asked for no more sessions")
		_ = s.Conn.Close()
		return nil, false
	}
	return s.Metered.Offer(open)
}
