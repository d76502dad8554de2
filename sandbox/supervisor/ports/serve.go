//go:build linux

package ports

import (
	"encoding/json"
	"errors"
	"net"
	"net/netip"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxStreams  = 2048
	dialTimeout = 10 * time.Second
)

// Serve answers a link for browsers until it ends.
func Serve(conn *link.Conn) {
	go func() {
		for request := range conn.Requests {
			if request.Type != protocol.PortsRequest {
				_ = request.Reply(false, nil)
				continue
			}
			listeners, err := List()
			reply, _ := json.Marshal(listeners)
			_ = request.Reply(err == nil, reply)
		}
	}()
	slots := make(chan struct{}, maxStreams)
	for open := range conn.Channels {
		if open.ChannelType() != protocol.SiteChannel || len(slots) == cap(slots) {
			_ = open.Reject(ssh.ResourceShortage, "too many connections")
			continue
		}
		slots <- struct{}{}
		go func() {
			join(open)
			<-slots
		}()
	}
}

func join(open ssh.NewChannel) {
	socket, err := dial(protocol.Site(open.ExtraData()))
	if err != nil {
		_ = open.Reject(ssh.ConnectionFailed, err.Error())
		return
	}
	defer socket.Close()
	channel, requests, err := open.Accept()
	if err != nil {
		return
	}
	go func() {
		ssh.DiscardRequests(requests)
		_ = socket.Close() // a server that ignores a half-close must not hold the slot
	}()
	link.Splice(channel, socket)
}

func dial(site protocol.Site) (net.Conn, error) {
	dialer := net.Dialer{Timeout: dialTimeout, KeepAlive: -1}
	if site == protocol.IDESite {
		return dialer.Dial("unix", protocol.IDESocket)
	}
	ours, err := own()
	if err != nil {
		return nil, err
	}
	port := site.Port()
	if !ours[netip.AddrPortFrom(netip.IPv4Unspecified(), port)] && !ours[netip.AddrPortFrom(netip.IPv6Unspecified(), port)] {
		for _, addr := range loopback {
			if at := netip.AddrPortFrom(addr, port); !ours[at] {
				if socket, err := dialer.Dial("tcp", at.String()); err == nil {
					return socket, nil
				}
			}
		}
	}
	return nil, errors.New("nothing listens there")
}
