package keys

import (
	"bytes"
	"testing"
)

func TestTheCAIsTheSameAfterARestart(t *testing.T) {
	ring := &Ring{master: bytes.Repeat([]byte{7}, 32)}
	first, err := ring.CA()
	if err != nil {
		t.Fatal(err)
	}
	if second, err := ring.CA(); err != nil || !bytes.Equal(first.PEM, second.PEM) {
		t.Errorf("the certificate has changed: %v", err)
	}
}
