package relay

import (
	"strings"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/session"
)

// maxHeld bounds the requests that one connection may send before its workspace is ready.
const maxHeld = 8 << 20

// hold reports whether request may wait. A client that sends too much is disconnected.
func (r *relay) hold(request *ssh.Request) bool {
	const overhead = 256
	if r.heldBytes.Add(int64(overhead+len(request.Type)+len(request.Payload))) > maxHeld {
		_ = r.client.Conn.Close()
		return false
	}
	// Replies go in order, so this one must wait. OpenSSH takes any packet for an answer, and so does
	// Dropbear, which sends its keepalives on the session's channel.
	if isKeepalive(request) {
		_, _, _ = r.client.Conn.SendRequest(session.KeepaliveRequest, false, nil)
	}
	return true
}

// isKeepalive also knows the names that JSch, libssh2 and Paramiko use, such as keepalive@jcraft.com.
func isKeepalive(request *ssh.Request) bool { return strings.HasPrefix(request.Type, "keepalive@") }

// holdSession holds a session channel's requests in inClient until the login has succeeded or failed, and
// the first such channel has shown all progress. It returns false if the channel closes first.
func (r *relay) holdSession(channel *session.Channel, inClient *endpoint) bool {
	showsProgress := !r.progressTaken.Swap(true)
	ready, ended := r.ready, r.client.Life.Done()
	var progress session.Progress // nil until the client has said whether it has a terminal
	for waiting := !r.isReady(); waiting || showsProgress && len(r.progress) > 0; {
		select {
		case request, ok := <-inClient.requests:
			if !ok || !r.hold(request) {
				return false
			}
			channel.Note(request.Type)
			inClient.held = append(inClient.held, request)
			if request.Type == session.AgentRequest {
				r.filter.allowClientRequest(session.AgentRequest) // the clone may need the agent
			}
			if request.Type == "pty-req" && waiting && inClient.input == nil {
				inClient.input = session.WatchInterrupt(channel, r.ready, func() { r.client.End(session.ErrInterrupted) })
			}
			// A client that wants a reply may send nothing more until it has one.
			if request.WantReply || session.IsStart(request.Type) {
				r.markAgentKnown()
				if showsProgress {
					progress = r.progress
				}
			}
		case text := <-progress:
			_, _ = channel.Messages().Write(text)
		case <-ready:
			waiting, ready = false, nil
		case <-ended:
			waiting, ended = false, nil
		}
	}
	return true
}
