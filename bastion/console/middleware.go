package console

import (
	"charm.land/ssh"

	"github.com/postern-ssh/postern/bastion/session"
)

// trackHandler runs first, and lets serveChannel wait for the rest. After a panic, the library logs it and exits with 1.
// Wish's recover middleware would exit with 0.
func trackHandler(next ssh.Handler) ssh.Handler {
	return func(s ssh.Session) {
		defer channelOf(s.Context()).handler.Done()
		next(s)
	}
}

// refuseWhenEnding starts nothing on a session that has ended, or during a drain.
func refuseWhenEnding(next ssh.Handler) ssh.Handler {
	return func(s ssh.Session) {
		switch c := channelOf(s.Context()); {
		case c.client.Life.Err() != nil:
			refuse(s, c.client.EndMessage())
		case c.accepted.Activity == nil:
			refuse(s, session.ShutdownMessage)
		default:
			next(s)
		}
	}
}

// refuseFileTransfer explains itself to sftp and scp, which show nothing useful if their request is just denied.
func refuseFileTransfer(next ssh.Handler) ssh.Handler {
	return func(s ssh.Session) {
		if c := channelOf(s.Context()); c.startedBy == "subsystem" || commandLine(s) == "internal-sftp" {
			refuse(s, "postern: files live in workspaces; connect as "+c.client.Actor.User+"+REPO")
		} else {
			next(s)
		}
	}
}

// refuse closes the channel too, or Wish would add an exit status of 0.
func refuse(s ssh.Session, message string) {
	accepted := channelOf(s.Context()).accepted
	accepted.Fail(message)
	_ = accepted.Close()
}
