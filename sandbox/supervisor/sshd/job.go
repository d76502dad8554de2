//go:build linux

package sshd

import (
	"context"
	"errors"
	"io"
	"os"
	"syscall"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

// A job is a session's process and our ends of its streams.
type job struct {
	process      *reaper.Process // nil when it could not start
	takesSignals bool            // sshd lets no client signal a subsystem or a forced command

	stdin          *os.File
	stdout, stderr *output // a terminal has no stderr
}

func (j *job) useTerminal(cmd *reaper.Command, t *terminal) {
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.Terminal = t.slave, t.slave, t.slave, true
	j.stdin, j.stdout = t.master, &output{file: t.master, terminal: true}
}

// usePipes avoids sockets, through which /dev/stdin and /dev/stdout cannot be opened.
func (j *job) usePipes(cmd *reaper.Command) error {
	j.stdout, j.stderr = &output{}, &output{}
	var errs [3]error
	cmd.Stdin, j.stdin, errs[0] = os.Pipe()
	j.stdout.file, cmd.Stdout, errs[1] = os.Pipe()
	j.stderr.file, cmd.Stderr, errs[2] = os.Pipe()
	err := errors.Join(errs[:]...)
	if err != nil {
		closeFiles(cmd.Stdin, cmd.Stdout, cmd.Stderr, j.stdin, j.stdout.file, j.stderr.file)
	}
	return err
}

// exited is closed once the process has ended, or if it never began.
func (j *job) exited() <-chan struct{} {
	if j.process == nil {
		done := make(chan struct{})
		close(done)
		return done
	}
	return j.process.Done()
}

// serveJob carries the job's streams and answers requests until the channel has closed.
//
// The exit status follows the last byte that the process wrote. EOF follows the last byte of
// all, which a background job that holds the pipes may write much later. The close follows both.
func (s *session) serveJob(reqs <-chan *ssh.Request) {
	j := s.job
	events := make(chan outputEvent, 4) // room for all, so that no sender outlives this loop
	outputs := []*output{j.stdout}
	s.tasks.Go(func() { j.stdout.send(s.channel, events) })
	if j.stderr != nil {
		outputs = append(outputs, j.stderr)
		s.tasks.Go(func() { j.stderr.send(s.channel.Stderr(), events) })
	}
	s.tasks.Go(s.copyStdin)

	exited := j.exited()
	unflushed, open := len(outputs), len(outputs)
	var sentStatus, sentEOF bool
	for !sentStatus || !sentEOF {
		select {
		case req, ok := <-reqs:
			if !ok {
				for _, o := range outputs {
					o.stop()
				}
				return
			}
			_ = req.Reply(s.control(req), nil)
		case <-exited:
			exited = nil
			s.closeStdin()
			for _, o := range outputs {
				o.flush()
			}
		case event := <-events:
			if event == flushed {
				unflushed--
			} else {
				open--
			}
		}
		if !sentStatus && exited == nil && unflushed == 0 {
			sentStatus = true
			s.sendExit()
		}
		if !sentEOF && open == 0 && (sentStatus || s.clientAwaitsExit()) {
			sentEOF = true
			_ = s.channel.CloseWrite()
		}
	}
	s.terminal.hangUp()
	_ = s.channel.Close()
	ssh.DiscardRequests(reqs)
}

// copyStdin copies the client's data to the job. What was sent before the channel closed is still
// delivered, until the process stops reading or the connection ends.
func (s *session) copyStdin() {
	defer context.AfterFunc(s.ctx, s.closeStdin)()
	err := link.Pump(streamOf(s.job.stdin), s.channel)
	s.closeStdin()
	if err == nil {
		return
	}
	if errors.Is(err, syscall.EPIPE) && s.clientIsOpenSSH() {
		_, _ = s.channel.SendRequest("eow@openssh.com", false, nil)
	}
	// Keep the window open: a client that is stuck in a write may never read our output.
	_ = link.Pump(io.Discard, s.channel)
}

// closeStdin leaves a terminal alone. It has no half-close, and sshd types no ^D in its place.
func (s *session) closeStdin() {
	if s.terminal == nil {
		_ = s.job.stdin.Close()
	}
}
