//go:build linux

package network

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/supervisor/ownhost"
)

const (
	ttlSeconds = 60
	maxQuery   = 4096
	// What the resolver allows its TCP clients.
	maxStreams, streamTimeout = 64, 10 * time.Second
)

// Resolver answers DNS queries by itself, so none carries data out of the sandbox.
type Resolver struct {
	// Names is nil if only the sandbox's own names resolve.
	Names *Names
	Own   ownhost.Host
}

// Listen serves UDP and TCP on address, for as long as the process lives.
func (r Resolver) Listen(address netip.AddrPort) error {
	// A user's own DNS server can share the port in the same way.
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
	}}
	packets, err := config.ListenPacket(context.Background(), "udp4", address.String())
	if err != nil {
		return err
	}
	streams, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(address))
	if err != nil {
		return errors.Join(err, packets.Close())
	}
	go func() {
		for query := make([]byte, maxQuery); ; {
			if n, client, err := packets.ReadFrom(query); err == nil {
				if reply := r.Answer(query[:n]); reply != nil {
					_, _ = packets.WriteTo(reply, client)
				}
			}
		}
	}()
	go func() {
		for serving := make(chan struct{}, maxStreams); ; {
			serving <- struct{}{}
			conn, err := streams.Accept()
			go func() {
				if err == nil {
					r.serveStream(conn)
				} else {
					time.Sleep(time.Second) // descriptors have run out
				}
				<-serving
			}()
		}
	}()
	return nil
}

func (r Resolver) serveStream(conn net.Conn) {
	defer conn.Close()
	for {
		_ = conn.SetDeadline(time.Now().Add(streamTimeout))
		var length uint16
		if binary.Read(conn, binary.BigEndian, &length) != nil || length > maxQuery {
			return
		}
		query := make([]byte, length)
		if _, err := io.ReadFull(conn, query); err != nil {
			return
		}
		reply := r.Answer(query)
		if _, err := conn.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(reply))), reply...)); err != nil || reply == nil {
			return
		}
	}
}

// Answer returns nil for what is not a query.
func (r Resolver) Answer(query []byte) []byte {
	var parser dnsmessage.Parser
	asked, err := parser.Start(query)
	if err != nil || asked.Response {
		return nil
	}
	reply := dnsmessage.Message{Header: dnsmessage.Header{
		ID: asked.ID, OpCode: asked.OpCode, Response: true, RecursionDesired: asked.RecursionDesired, RecursionAvailable: true,
	}}
	switch question, err := parser.Question(); {
	case asked.OpCode != 0:
		reply.RCode = dnsmessage.RCodeNotImplemented
	case err != nil:
		reply.RCode = dnsmessage.RCodeFormatError
	default:
		reply.Questions = []dnsmessage.Question{question}
		body, exists := r.lookUp(strings.TrimSuffix(strings.ToLower(question.Name.String()), "."), question.Type)
		if !exists || question.Class != dnsmessage.ClassINET {
			reply.RCode = dnsmessage.RCodeNameError
		} else if body != nil {
			header := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class, TTL: ttlSeconds}
			reply.Answers = []dnsmessage.Resource{{Header: header, Body: body}}
		}
	}
	packed, _ := reply.Pack()
	return packed
}

// A name's last label is never a number, or it could be read as an address.
var hostName = regexp.MustCompile(`^([a-z0-9_-]+\.)*[a-z_][a-z0-9_-]*$`)

// lookUp returns a nil body for a name that has no record of that type. Only the gate knows which names really exist.
func (r Resolver) lookUp(name string, kind dnsmessage.Type) (body dnsmessage.ResourceBody, exists bool) {
	if own := r.Own.Addresses(name); own != nil && hostName.MatchString(name) {
		if i := slices.IndexFunc(own, netip.Addr.Is4); i >= 0 && kind == dnsmessage.TypeA {
			body = &dnsmessage.AResource{A: own[i].As4()}
		} else if i := slices.IndexFunc(own, netip.Addr.Is6); i >= 0 && kind == dnsmessage.TypeAAAA {
			body = &dnsmessage.AAAAResource{AAAA: own[i].As16()}
		}
		return body, true
	} else if r.Names == nil {
		return nil, false
	}
	if reversed, ok := strings.CutSuffix(name, ".in-addr.arpa"); ok {
		parts := strings.Split(reversed, ".")
		slices.Reverse(parts)
		address, _ := netip.ParseAddr(strings.Join(parts, "."))
		host, isName := r.Names.Host(address)
		if isName && kind == dnsmessage.TypePTR {
			body = &dnsmessage.PTRResource{PTR: dnsmessage.MustNewName(host + ".")}
		}
		return body, isName
	}
	switch under := func(domain string) bool { return strings.HasSuffix("."+name, "."+domain) }; {
	case !hostName.MatchString(name) || under("invalid") || under("arpa"):
		return nil, false
	case kind != dnsmessage.TypeA:
		return nil, true
	}
	return &dnsmessage.AResource{A: r.Names.Address(name).As4()}, true
}
