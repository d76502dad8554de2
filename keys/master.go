package keys

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"

	"golang.org/x/crypto/ssh"
)

// The master key's file has that key in hex, and the next one on a further line while it is
// being rotated. Once the first key is gone, a line keeps the id that was derived from it.
const (
	idPrefix   = "id="
	idSize     = 8
	maxMasters = 8
)

func newMaster() []byte {
	master := make([]byte, keySize)
	_, _ = rand.Read(master) // never fails
	return master
}

func firstID(master []byte) string { return hex.EncodeToString(derive(master, "gateway id")[:idSize]) }

// Next returns the same gateway's ring with a new master key.
func (r *Ring) Next() *Ring { return newRing(r.Host, newMaster(), r.id) }

// Fingerprint names the master key without revealing it.
func (r *Ring) Fingerprint() string { return hex.EncodeToString(derive(r.master, "fingerprint")[:8]) }

// FormatMasters returns the file for one gateway's rings, of which there is at least one.
func FormatMasters(rings ...*Ring) (text []byte) {
	for _, ring := range rings {
		text = fmt.Appendf(text, "%x\n", ring.master)
	}
	if first := rings[0]; first.id != firstID(first.master) {
		text = fmt.Appendf(text, "%s%s\n", idPrefix, first.id)
	}
	return text
}

// ParseMasters undoes FormatMasters.
func ParseMasters(host ssh.Signer, text []byte) (rings []*Ring, err error) {
	errDamaged := fmt.Errorf("it must contain %d hex digits", 2*keySize)
	var masters [][]byte
	var id string
	for word := range strings.FieldsSeq(string(text)) {
		digits, isID := strings.CutPrefix(word, idPrefix)
		switch value, err := hex.DecodeString(digits); {
		case err == nil && isID && len(value) == idSize && id == "":
			id = hex.EncodeToString(value)
		case err == nil && !isID && len(value) == keySize && len(masters) < maxMasters:
			masters = append(masters, value)
		default:
			return nil, errDamaged
		}
	}
	if len(masters) == 0 {
		return nil, errDamaged
	}
	for _, master := range masters {
		rings = append(rings, newRing(host, master, id))
		id = rings[0].id
	}
	return rings, nil
}
