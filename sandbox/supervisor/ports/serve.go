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
	"github.com/postern-ssh/postern/sandbox/supervisor/linkserver"
)

const (
	maxStreams  = 2048
	dialTimeout = 10 * time.Second
)

// NewService returns the handlers of a link for browsers.
func NewService() *linkserver.Service {
	slots := make(chan struct{}, maxStreams)
	openSite := func(open ssh.NewChannel) {
		select {
		case slots <- struct{}{}:
			join(open)
			<-slots
		default:
			_ = open.Reject(ssh.ResourceShortage, "too many connections")
		}
	}
	return &linkserver.Service{
		Channels: map[string]func(ssh.NewChannel){protocol.SiteChannel: openSite},
		Requests: map[string]func(*ssh.Request) (bool, []byte){protocol.PortsRequest: answerList},
	}
}

func answerList(*ssh.Request) (bool, []byte) {
	listeners, err := List()
	reply, _ := json.Marshal(listeners)
	return err == nil, reply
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
