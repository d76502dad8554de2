//go:build linux

package supervisor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/network"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
)

const (
	// refusalsPath has the reasons that a plain TCP client cannot be told. At maxRefusals bytes it starts again.
	refusalsPath = protocol.RunDir + "/refusals.log"
	maxRefusals  = 256 << 10
)

// serveRedirected takes the connections of programs that use no proxy. A sandbox without them is still of use.
func (e *egress) serveRedirected(children *reaper.Reaper) {
	redirected, err := network.Listen(children.PrepareForks)
	if err != nil {
		e.log.Warn("only programs that use the proxy variables have a network in this sandbox", "error", err)
		return
	}
	e.redirected = true
	go e.accept(redirected, func(conn net.Conn) {
		plain := conn.(*network.Conn)
		e.forward(plain, plain.To)
	})
}

// forward joins a program's connection to address, through the gate.
func (e *egress) forward(conn net.Conn, address string) {
	upstream, err := e.tunnel(context.Background(), address, e.caller(conn))
	if err == nil {
		link.Splice(conn, upstream)
		return
	}
	defer conn.Close()
	e.recordRefusal(address, err)
	if strings.HasSuffix(address, ":80") {
		_ = conn.SetDeadline(time.Now().Add(time.Second))
		_, _ = fmt.Fprintf(conn, "HTTP/1.1 %s\r\nContent-Type: text/plain; charset=utf-8\r\nConnection: close\r\n\r\n%v\n", statusOf(err), err)
		_ = link.CloseWrite(conn)
		_, _ = io.Copy(io.Discard, conn) // closing on an unread request would reset the answer away
	} else if socket, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = socket.SetLinger(0) // a reset, which no client takes for an empty answer
	}
}

func (e *egress) recordRefusal(address string, reason error) {
	e.log.Warn("a connection failed", "to", address, "error", reason)
	flags := os.O_WRONLY | os.O_CREATE | os.O_APPEND | syscall.O_NOFOLLOW | syscall.O_NONBLOCK
	if info, err := os.Lstat(refusalsPath); err == nil && info.Size() > maxRefusals {
		flags |= os.O_TRUNC
	}
	if file, err := os.OpenFile(refusalsPath, flags, 0o644); err == nil {
		defer file.Close()
		_ = file.SetDeadline(time.Now()) // in case it is a pipe
		_, _ = fmt.Fprintln(file, time.Now().Format(time.RFC3339), address, reason)
	}
}

// gateRefusal is the gate's answer to a request for a tunnel.
type gateRefusal struct {
	status int
	reason string
}

func (r gateRefusal) Error() string { return r.reason }

func statusOf(err error) string {
	refusal, _ := errors.AsType[gateRefusal](err)
	status := cmp.Or(refusal.status, http.StatusServiceUnavailable)
	return fmt.Sprint(status, " ", http.StatusText(status))
}
