//go:build linux

package sshd_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
)

func listen(t *testing.T, address string) (net.Listener, uint32) {
	t.Helper()
	l, err := net.Listen("tcp", address)
	if err != nil && strings.HasPrefix(address, "[") {
		t.Skipf("no IPv6 here: %v", err)
	}
	check(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l, uint32(l.Addr().(*net.TCPAddr).Port)
}

func direct(host string, port uint32) []byte {
	return slices.Concat(texts(host), numbers(port), texts(""), numbers(0))
}

func gone(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

func TestOwnNamesNeedNoResolver(t *testing.T) {
	hostname, err := os.Hostname()
	check(t, err)
	for address, names := range map[string][]string{
		"127.0.0.1:0": {"localhost", "Localhost.", "app.localhost", hostname, "0.0.0.0", "::ffff:127.0.0.1"},
		"[::1]:0":     {"localhost", "ip6-localhost", hostname, "::1", "::"},
	} {
		t.Run(address, func(t *testing.T) {
			c := newFixture(t).connect()
			l, port := listen(t, address)
			for _, name := range names {
				channel, _, err := c.OpenChannel("direct-tcpip", direct(name, port))
				check(t, err)
				socket, err := l.Accept()
				check(t, err)
				_, err = socket.Write([]byte(name))
				check(t, errors.Join(err, socket.Close()))
				equal(t, "data", readAll(t, channel), name)
			}
		})
	}
}

func TestOtherHostsGoToDial(t *testing.T) {
	f := newFixture(t)
	dialing := make(chan struct{})
	f.server.Dial = func(ctx context.Context, host string, port int) (net.Conn, error) {
		if host == "slow.example" {
			close(dialing)
			<-ctx.Done()
		}
		return nil, fmt.Errorf("denied %s %d", host, port)
	}
	c := f.connect()
	go func() { _, _, _ = c.OpenChannel("direct-tcpip", direct("slow.example", 1)) }()
	<-dialing // It delays neither the others nor Close.
	for _, host := range []string{"db.example", "localhost.example", "192.0.2.1"} {
		_, _, err := c.OpenChannel("direct-tcpip", direct(host, 5432))
		equal(t, host, rejection(t, err).Message, "denied "+host+" 5432")
	}
}

func TestUploadOutlivesTheConnection(t *testing.T) {
	f := newFixture(t)
	near, far := net.Pipe() // It has no buffer, so the server holds the whole upload.
	f.server.Dial = func(context.Context, string, int) (net.Conn, error) { return near, nil }
	c := f.connect()
	channel, reqs, err := c.OpenChannel("direct-tcpip", direct("db.example", 1))
	check(t, err)
	_, err = channel.Write(make([]byte, 1<<20))
	check(t, errors.Join(err, channel.Close()))
	ssh.DiscardRequests(reqs)
	check(t, c.Close())
	equal(t, "bytes", len(readAll(t, far)), 1<<20)
}

func TestRemoteForwardEchoesItsName(t *testing.T) {
	listen(t, "[::1]:0")
	c := newFixture(t).connect()
	opens := c.HandleChannelOpen("forwarded-tcpip")
	for _, name := range []string{"", "*", "LocalHost", "db.example"} {
		ok, reply, err := c.SendRequest("tcpip-forward", true, slices.Concat(texts(name), numbers(0)))
		check(t, err)
		var given struct{ Port uint32 }
		if !ok || ssh.Unmarshal(reply, &given) != nil {
			t.Fatalf("%q: got %v, %x", name, ok, reply)
		}
		binding := slices.Concat(texts(name), reply)
		for _, host := range []string{"127.0.0.1", "::1"} {
			socket, err := net.Dial("tcp", net.JoinHostPort(host, fmt.Sprint(given.Port)))
			check(t, err)
			open := <-opens
			origin := uint32(socket.LocalAddr().(*net.TCPAddr).Port)
			equal(t, "payload", string(open.ExtraData()), string(slices.Concat(binding, texts(host), numbers(origin))))
			check(t, open.Reject(ssh.ConnectionFailed, ""))
			equal(t, "after a rejection", readAll(t, socket), "")
			check(t, socket.Close())
		}
		equal(t, "again", c.request("tcpip-forward", binding), false)
		equal(t, "cancel", c.request("cancel-tcpip-forward", binding), true)
		equal(t, "second cancel", c.request("cancel-tcpip-forward", binding), false)
	}
}

func TestSocketFilesAreRemoved(t *testing.T) {
	f := newFixture(t)
	c := f.connect()
	for _, name := range []string{"cancelled", "left", "replaced"} {
		equal(t, name, c.request("streamlocal-forward@openssh.com", texts(name)), true)
	}
	equal(t, "cancel", c.request("cancel-streamlocal-forward@openssh.com", texts("cancelled")), true)
	equal(t, "gone after cancel", gone(f.server.Dir+"/cancelled"), true)
	agent := c.session().must("auth-agent-req@openssh.com", nil).
		exec(`rm replaced; touch replaced; test -S "$SSH_AUTH_SOCK" && printf %s "$SSH_AUTH_SOCK"`).output()
	equal(t, "agent socket is there", gone(agent), false)

	c.leave()
	equal(t, "gone at the end", gone(f.server.Dir+"/left"), true)
	equal(t, "another's file is gone", gone(f.server.Dir+"/replaced"), false)
	equal(t, "agent's folder is gone", gone(filepath.Dir(agent)), true)
}
