//go:build linux

package sshd

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"syscall"

	"golang.org/x/crypto/ssh"
)

// Displays are numbered as sshd's are. Each has the TCP port x11Port plus its number.
const (
	x11Port                   = 6000
	firstDisplay, maxDisplays = 10, 1000
	maxCookie                 = 256 // bytes; the usual kind has 16
)

var x11Protocol = regexp.MustCompile(`^[\w.:/-]{1,64}$`)

// A display leads to the client's X server. As in sshd each session has its own, and the streams
// that it has accepted outlive it.
type display struct {
	name      string // the value of DISPLAY
	listeners []net.Listener
	single    bool // it takes one connection only
	used      atomic.Bool
}

func (s *session) forwardX11(payload []byte) bool {
	var req struct {
		Single           bool
		Protocol, Cookie string
		Screen           uint32
	}
	if s.display != nil || ssh.Unmarshal(payload, &req) != nil || !x11Protocol.MatchString(req.Protocol) {
		return false
	}
	cookie, err := hex.DecodeString(req.Cookie)
	if err != nil || len(cookie) > maxCookie {
		return false
	}
	number, listeners := listenForDisplay()
	if listeners == nil {
		s.log.Warn("cannot forward X11: no display is free")
		return false
	}
	d := &display{name: fmt.Sprintf("localhost:%d.%d", number, req.Screen), listeners: listeners, single: req.Single}
	if err := saveCookie(filepath.Join(s.login.Account.Home, ".Xauthority"), number, req.Protocol, cookie); err != nil {
		s.log.Warn("cannot forward X11; make ~/.Xauthority a file that you can write, or remove it", "error", err)
		d.close()
		return false
	}
	s.display = d
	for _, l := range listeners {
		s.tasks.Go(func() { s.acceptForwards(displayListener{l, d}, "x11", describeOrigin) })
	}
	return true
}

// listenForDisplay takes the first display that is free on both loopback addresses. Whoever had one of the two would get the cookie.
func listenForDisplay() (number int, listeners []net.Listener) {
	for number = firstDisplay; number < maxDisplays; number++ {
		taken := false
		for _, addr := range bothLoopback {
			l, err := net.Listen("tcp", netip.AddrPortFrom(addr, uint16(x11Port+number)).String())
			if taken = errors.Is(err, syscall.EADDRINUSE); taken {
				break
			} else if err == nil { // there may be no IPv6
				listeners = append(listeners, l)
			}
		}
		if !taken {
			return number, listeners
		}
		(&display{listeners: listeners}).close()
		listeners = nil
	}
	return 0, nil
}

func describeOrigin(socket net.Conn) []byte {
	origin, _ := netip.ParseAddrPort(socket.RemoteAddr().String())
	return ssh.Marshal(struct {
		Host string
		Port uint32
	}{origin.Addr().String(), uint32(origin.Port())})
}

// close accepts nil.
func (d *display) close() {
	if d != nil {
		for _, l := range d.listeners {
			_ = l.Close()
		}
	}
}

// A displayListener is one of a display's. If that is for a single connection, the first closes them all.
type displayListener struct {
	net.Listener
	display *display
}

func (l displayListener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil || !l.display.single {
		return socket, err
	}
	l.display.close()
	if l.display.used.Swap(true) {
		_ = socket.Close()
		return nil, net.ErrClosed
	}
	return socket, nil
}
