package ownhost

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// firstHeadTimeout is the gate's too. After that, whoever gets the requests decides how long the client may be silent.
	firstHeadTimeout = 30 * time.Second
	dialTimeout      = 10 * time.Second
)

// A Proxy serves a client of the sandbox's HTTP proxy. It passes on to the gate all that is not for the sandbox itself.
// The host's name is not in NO_PROXY, where a repo called "dev" would stand for every name under .dev.
type Proxy struct {
	Host Host
	// Gate opens a connection to the gate. Its error is for the user.
	Gate func() (net.Conn, error)
	// LeadsOut reports whether the supervisor itself listens at an address, to pass connections on to the gate.
	LeadsOut func(netip.AddrPort) bool
}

// An upstream is the gate or a server in the sandbox. All that it sends goes to the client.
type upstream struct {
	net.Conn
	own      string        // the server's host and port; empty for the gate
	replaced chan struct{} // closed before Conn is, if the client goes on with another
	done     chan struct{}
}

// Serve closes client when it returns. It looks at each request, since a client uses one connection for several hosts.
func (p Proxy) Serve(client net.Conn) {
	defer client.Close()
	in := bufio.NewReader(client)
	_ = client.SetReadDeadline(time.Now().Add(firstHeadTimeout))
	r := readRequest(in)
	_ = client.SetReadDeadline(time.Time{})
	var to *upstream
	for ; len(r.head) > 0; r = readRequest(in) {
		if to = p.route(client, r, to); to == nil {
			return
		}
		head := r.head
		if to.own != "" && r.isTunnel() {
			head = nil
		} else if to.own != "" {
			head = r.direct()
		}
		if _, err := to.Write(head); err != nil || r.isLast() || !r.copyBody(to, in) {
			break
		}
	}
	if to == nil {
		return
	}
	if link.Pump(to, in) != nil {
		_ = to.SetReadDeadline(time.Now().Add(dialTimeout)) // an answer may be on its way, but not for ever
	}
	_ = link.CloseWrite(to.Conn)
	<-to.done
	_ = to.Close()
}

// route returns where r goes, which may be where the last request went. It returns nil once it has refused r.
func (p Proxy) route(client net.Conn, r request, last *upstream) *upstream {
	host, port := r.destination()
	addrs, own := p.Host.Addresses(host), net.JoinHostPort(host, fmt.Sprint(port))
	if last != nil && last.own == own && !r.isTunnel() {
		return last
	}
	if addrs != nil && !slices.ContainsFunc(addrs, func(addr netip.Addr) bool { return p.LeadsOut(netip.AddrPortFrom(addr, port)) }) {
		ctx, cancel := context.WithTimeout(context.Background(), dialTimeout)
		defer cancel()
		server, err := Dial(ctx, addrs, port)
		switch {
		case err == nil:
			if last.close(); r.isTunnel() {
				_, _ = io.WriteString(client, "HTTP/1.1 200 Connection established\r\n\r\n")
			}
			return follow(client, server, own)
		case protocol.IsLoopback(strings.ToLower(host)): // a rule can allow that of the gateway's machine
		case strings.HasSuffix(strings.ToLower(host), ".localhost"): // it may be one of the gateway's addresses for browsers, and the gate says why not
		case r.isTunnel():
			last.close()
			refuse(client, "502 Bad Gateway", fmt.Sprintf("postern: nothing listens on port %d in this sandbox; start the server first", port))
			return nil
		default:
			last.close() // any answer would tell a script that waits for its server that this is up
			return nil
		}
	}
	if last != nil && last.own == "" {
		return last
	}
	last.close()
	gate, err := p.Gate()
	if err != nil {
		refuse(client, "503 Service Unavailable", err.Error())
		return nil
	}
	return follow(client, gate, "")
}

// follow copies what conn sends to client, and passes its end on.
func follow(client, conn net.Conn, own string) *upstream {
	u := &upstream{conn, own, make(chan struct{}), make(chan struct{})}
	go func() {
		defer close(u.done)
		err := link.Pump(client, conn)
		select {
		case <-u.replaced:
		default:
			if err != nil {
				_, _ = client.Close(), conn.Close()
			} else {
				_ = link.CloseWrite(client)
			}
		}
	}()
	return u
}

// close does nothing for nil. A client has had its last answer before it asks another host.
func (u *upstream) close() {
	if u != nil {
		close(u.replaced)
		_ = u.Close()
		<-u.done
	}
}

func refuse(client net.Conn, status, message string) {
	_ = client.SetDeadline(time.Now().Add(time.Second))
	_, _ = fmt.Fprintf(client, "HTTP/1.1 %s\r\nConnection: close\r\n\r\n%s\n", status, message)
	_ = link.CloseWrite(client)
	_, _ = io.Copy(io.Discard, client) // closing on an unread request would reset the answer away
}
