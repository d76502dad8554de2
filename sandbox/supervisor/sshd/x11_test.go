//go:build linux

package sshd_test

import (
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/crypto/ssh"
)

const cookieKind = "MIT-MAGIC-COOKIE-1"

func x11Request(single bool, protocol, cookie string) []byte {
	return ssh.Marshal(struct {
		Single           bool
		Protocol, Cookie string
		Screen           uint32
	}{single, protocol, cookie, 2})
}

// display starts a job that waits, and returns its display's number.
func (s *session) display() (number int) {
	s.t.Helper()
	_, err := fmt.Sscanf(s.exec("echo $DISPLAY; cat").line(), "localhost:%d.2\n", &number)
	check(s.t, err)
	return number
}

func dialDisplay(number int) (net.Conn, error) {
	return net.Dial("tcp", fmt.Sprint("127.0.0.1:", 6000+number))
}

func TestX11ForASingleConnection(t *testing.T) {
	c := newFixture(t).connect()
	opens := c.HandleChannelOpen("x11")
	number := c.session().must("x11-req", x11Request(true, cookieKind, "00")).display()
	first, err := dialDisplay(number)
	check(t, err)
	defer first.Close()
	open := <-opens
	equal(t, "origin", string(open.ExtraData()), string(texts("127.0.0.1"))+string(numbers(uint32(first.LocalAddr().(*net.TCPAddr).Port))))
	// Another test's process may have the port by now, so it is this one's sockets that are counted.
	equal(t, "listeners", c.session().exec(fmt.Sprintf(`for inode in $(awk '$2 ~ /:%04X$/ && $4 == "0A" {print $10}' /proc/net/tcp*); do ls -l /proc/$PPID/fd | grep -F "[$inode]"; done`, 6000+number)).output(), "")
	check(t, open.Reject(ssh.Prohibited, "no"))
	equal(t, "a refused stream", readAll(t, first), "")
}

func TestX11SkipsADisplayThatIsHalfTaken(t *testing.T) {
	c := newFixture(t).connect()
	taken := map[int]bool{}
	for number := 10; len(taken) < 20 && number < 100; number++ {
		if l, err := net.Listen("tcp", fmt.Sprint([]string{"[::1]:", "127.0.0.1:"}[number%2], 6000+number)); err == nil {
			defer l.Close()
			taken[number] = true
		}
	}
	equal(t, "taken", taken[c.session().must("x11-req", x11Request(false, cookieKind, "00")).display()], false)
}

func TestX11KeepsOtherCookies(t *testing.T) {
	f := newFixture(t)
	host, err := os.Hostname()
	check(t, err)
	entry := func(host string, number int, cookie string) (text string) {
		for _, field := range []string{host, fmt.Sprint(number), cookieKind, cookie} {
			text += string([]byte{0, byte(len(field))}) + field
		}
		return "\x01\x00" + text
	}
	before := entry("other", 10, "kept")
	for number := 10; number < 100; number++ {
		before += entry(host, number, "an older cookie")
	}
	path := f.login.Account.Home + "/.Xauthority"
	check(t, os.WriteFile(path, []byte(before+"\x01\x00\x00\x09cut"), 0o600))
	number := f.connect().session().must("x11-req", x11Request(false, cookieKind, "6e6577")).display()
	after, err := os.ReadFile(path)
	check(t, err)
	equal(t, "entries", string(after), strings.Replace(before, entry(host, number, "an older cookie"), entry(host, number, "new"), 1))
}

func TestX11Refusals(t *testing.T) {
	f := newFixture(t)
	c, good := f.connect(), x11Request(false, cookieKind, "00")
	for name, payload := range map[string][]byte{
		"cut short": good[:9], "no protocol": x11Request(false, "", "00"), "a line break": x11Request(false, "a\nb", "00"),
		"not hex": x11Request(false, cookieKind, "0g"), "too long": x11Request(false, cookieKind, strings.Repeat("00", 257)),
	} {
		equal(t, name, c.session().request("x11-req", payload), false)
	}
	equal(t, "a second display", c.session().must("x11-req", good).request("x11-req", good), false)
	equal(t, "after the start", c.session().exec("cat").request("x11-req", good), false)

	path := f.login.Account.Home + "/.Xauthority"
	for name, create := range map[string]func() error{
		"a link": func() error { return os.Symlink("elsewhere", path) },
		"a pipe": func() error { return syscall.Mkfifo(path, 0o600) },
	} {
		check(t, os.Remove(path))
		check(t, create())
		s := c.session()
		equal(t, name, s.request("x11-req", good), false)
		equal(t, name, s.exec("echo ${DISPLAY-none}").output(), "none\n")
	}
}
