//go:build linux

package sshd_test

import (
	"errors"
	"os"
	"runtime/debug"
	"slices"
	"testing"

	"golang.org/x/crypto/ssh"
)

func rejection(t *testing.T, err error) ssh.OpenChannelError {
	t.Helper()
	var rejected *ssh.OpenChannelError
	if !errors.As(err, &rejected) {
		t.Fatalf("got %v, want a rejected channel", err)
	}
	return *rejected
}

// damaged returns every proper prefix of a payload, and the payload with a byte too many.
func damaged(payload []byte) [][]byte {
	all := [][]byte{append(slices.Clone(payload), 0)}
	for n := range payload {
		all = append(all, payload[:n])
	}
	return all
}

func TestMalformedPayloads(t *testing.T) {
	c := newFixture(t).connect()
	s := c.session()
	for name, payload := range map[string][]byte{
		"pty-req": ptyRequest("\x00"), "env": texts("A", "b"), "exec": texts("true"), "subsystem": texts("sftp"),
		"window-change": numbers(1, 2, 3, 4), "signal": texts("TERM"), "break": numbers(1),
	} {
		for _, bad := range damaged(payload) {
			equal(t, name, s.request(name, bad), false)
		}
	}
	equal(t, "modes cut short", s.request("pty-req", ptyRequest("\x35\x00")), false)
	equal(t, "NUL in a command", s.request("exec", texts("a\x00b")), false)

	binding := slices.Concat(texts("localhost"), numbers(0))
	for name, payload := range map[string][]byte{
		"tcpip-forward": binding, "cancel-tcpip-forward": binding,
		"streamlocal-forward@openssh.com": texts("s"), "cancel-streamlocal-forward@openssh.com": texts("s"),
	} {
		for _, bad := range damaged(payload) {
			equal(t, name, c.request(name, bad), false)
		}
	}
	equal(t, "port 65536", c.request("tcpip-forward", slices.Concat(texts(""), numbers(65536))), false)

	for name, payload := range map[string][]byte{
		"direct-tcpip":                   slices.Concat(binding, binding),
		"direct-streamlocal@openssh.com": slices.Concat(texts("s", ""), numbers(0)),
	} {
		for _, bad := range damaged(payload) {
			_, _, err := c.OpenChannel(name, bad)
			equal(t, name, rejection(t, err).Reason, ssh.ConnectionFailed)
		}
	}
	equal(t, "the session afterwards", s.exec("echo fine").output(), "fine\n")
}

func TestUnknownRequestsAreAnswered(t *testing.T) {
	c := newFixture(t).connect()
	_, _, err := c.OpenChannel("tun@openssh.com", nil)
	equal(t, "channel", rejection(t, err).Reason, ssh.UnknownChannelType)

	// This session neither reads its input nor has its output read.
	s := c.session().exec("yes")
	_, err = s.Write(make([]byte, 1<<20))
	check(t, err)
	for range 50 { // more than x/crypto queues
		for _, name := range []string{"keepalive@openssh.com", "x11-req", "shell", "auth-agent-req@openssh.com"} {
			equal(t, name, s.request(name, nil) || c.request(name, nil), false)
		}
	}
}

func TestSessionLimit(t *testing.T) {
	c := newFixture(t).connect()
	for range 256 {
		c.session()
	}
	_, _, err := c.OpenChannel("session", nil)
	equal(t, "one more", rejection(t, err).Reason, ssh.ResourceShortage)
}

func TestListenerLimit(t *testing.T) {
	c := newFixture(t).connect()
	listeners := 0
	for c.request("tcpip-forward", slices.Concat(texts("127.0.0.1"), numbers(0))) {
		listeners++
	}
	equal(t, "listeners", listeners, 256)
}

func TestCloseLeavesNoDescriptor(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // Finalizers would hide a leak.
	f := newFixture(t)
	descriptors := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		check(t, err)
		return len(entries)
	}
	f.connect().leave() // The runtime opens its poller on first use.
	before := descriptors()

	c := f.connect()
	c.session().exec("true").exit()
	c.session().must("pty-req", ptyRequest(""))
	c.session().must("pty-req", ptyRequest("")).exec("true").exit()
	c.session().must("pty-req", ptyRequest("")).exec("echo; cat").line()
	c.session().must("auth-agent-req@openssh.com", nil).exec("yes").line()
	l, err := c.Listen("tcp", "localhost:0")
	check(t, err)
	_, err = c.Dial("tcp", l.Addr().String())
	check(t, err)
	c.leave()

	if after := descriptors(); after > before {
		t.Errorf("%d descriptors before, %d after", before, after)
	}
}

// A link's last requests can reach the handlers after it has ended.
func TestAClosedConnectionStartsNoListener(t *testing.T) {
	f := newFixture(t)
	c := f.server.NewConnection()
	c.Close()
	ok, _ := c.Service().Requests["streamlocal-forward@openssh.com"](&ssh.Request{Payload: texts("late")})
	equal(t, "accepted", ok, false)
	equal(t, "no socket", gone(f.server.Dir+"/late"), true)
}
