// Package network gives a sandbox DNS and plain TCP connections, although it has no route out.
//
// The resolver makes up an address for each name, and asks nobody. Every connection that would leave the sandbox
// ends at a listener of the supervisor's, which turns the address back into the name, and hands both to the gate.
package network

import (
	"encoding/binary"
	"hash/fnv"
	"net/netip"
	"sync"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// OwnAddress is the sandbox's, where it has a network namespace of Postern's making.
var OwnAddress = netip.AddrFrom4([4]byte{198, 18, 0, 1})

// inferenceAddress is on loopback, and is redirected too: a listener there would keep users' servers off ports 80 and 443.
var inferenceAddress = netip.MustParseAddr(protocol.InferenceIP)

// ResolvConf is for such a sandbox. The redirect takes every query for the outside, so its first address also serves
// containers, and leaves port 53 to the user. Without the redirect there is no route to that, and the second answers.
const ResolvConf = "nameserver 198.18.0.2\nnameserver 127.0.0.1\n"

// The names' addresses are in the range that RFC 2544 keeps for benchmarks, after the first 256.
const (
	firstAddress = 198<<24 | 18<<16 | 256
	slots        = 1<<17 - 512
	// maxProbes is how many slots a name may have. If all are taken, it takes the first from its holder.
	maxProbes = 16
)

// Names remembers which address stands for which name. Its zero value is ready.
//
// An address comes from a hash of the name, so it nearly always stays the same across a sleep.
type Names struct {
	mu     sync.Mutex
	bySlot map[uint32]string
}

// Address returns the address of a name in lower case.
func (n *Names) Address(name string) netip.Addr {
	hash := fnv.New32a()
	hash.Write([]byte(name))
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bySlot == nil {
		n.bySlot = map[uint32]string{}
	}
	slot := hash.Sum32() % slots
	for probe := range uint32(maxProbes) {
		if holder, taken := n.bySlot[(slot+probe)%slots]; !taken || holder == name {
			slot = (slot + probe) % slots
			break
		}
	}
	n.bySlot[slot] = name
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, firstAddress+slot)))
}

// Host returns the name that address stands for, or else address itself.
func (n *Names) Host(address netip.Addr) (host string, isName bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if address = address.Unmap(); address == inferenceAddress {
		return protocol.InferenceHost, true
	} else if address.Is4() {
		if name, ok := n.bySlot[binary.BigEndian.Uint32(address.AsSlice())-firstAddress]; ok {
			return name, true
		}
	}
	return address.String(), false
}
