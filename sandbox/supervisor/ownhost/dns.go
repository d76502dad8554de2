package ownhost

import (
	"errors"
	"net"

	"golang.org/x/net/dns/dnsmessage"
)

// ServeDNS answers for the sandbox's own names until socket is closed. Clients skip the proxy for all
// of *.localhost, and a hosts file cannot list those. Every other name does not exist: the gate resolves it.
func (h Host) ServeDNS(socket net.PacketConn) {
	packet := make([]byte, 512)
	for {
		n, from, err := socket.ReadFrom(packet)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if answer, err := h.answer(packet[:n]); err == nil {
			_, _ = socket.WriteTo(answer, from)
		}
	}
}

func (h Host) answer(query []byte) ([]byte, error) {
	var parser dnsmessage.Parser
	header, headerErr := parser.Start(query)
	question, err := parser.Question()
	if headerErr != nil || err != nil || header.Response {
		return nil, errors.New("not a query")
	}
	reply := dnsmessage.Message{
		Header:    dnsmessage.Header{ID: header.ID, Response: true, Authoritative: true, RecursionDesired: header.RecursionDesired, RecursionAvailable: true},
		Questions: []dnsmessage.Question{question},
	}
	addrs := h.Addresses(question.Name.String())
	if addrs == nil {
		reply.RCode = dnsmessage.RCodeNameError
	}
	for _, addr := range addrs {
		record := dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: question.Name, Class: dnsmessage.ClassINET}}
		switch {
		case question.Type == dnsmessage.TypeA && addr.Is4():
			record.Body = &dnsmessage.AResource{A: addr.As4()}
		case question.Type == dnsmessage.TypeAAAA && addr.Is6():
			record.Body = &dnsmessage.AAAAResource{AAAA: addr.As16()}
		default:
			continue
		}
		reply.Answers = append(reply.Answers, record)
	}
	return reply.Pack()
}
