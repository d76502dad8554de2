package keys

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"fmt"

	"golang.org/x/crypto/ssh"
)

// hostKey is an Ed25519 host key with the ECDSA key that follows from it. That one is stored
// nowhere, and does not depend on the master key: whoever has the host key's file has both.
type hostKey struct {
	ssh.Signer
	fallback ssh.Signer
}

// FallbackHostKey returns the ECDSA P-256 key that stands in for a Ring's Host with clients that
// lack Ed25519. It returns nil if the operator has supplied a host key of another type.
func FallbackHostKey(host ssh.Signer) ssh.Signer {
	key, _ := host.(hostKey)
	return key.fallback
}

func loadHost(path string) (ssh.Signer, error) {
	signer, private, err := loadPrivate(path)
	switch private := private.(type) {
	case *ed25519.PrivateKey: // from OpenSSH's format
		return hostKey{signer, deriveECDSA(private.Seed())}, nil
	case ed25519.PrivateKey: // from PKCS #8
		return hostKey{signer, deriveECDSA(private.Seed())}, nil
	}
	return signer, err
}

// deriveECDSA must never change its result, which clients pin.
func deriveECDSA(seed []byte) ssh.Signer {
	for attempt := 0; ; attempt++ { // one value in four billion is no scalar of the curve
		if private, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), derive(seed, fmt.Sprint("ecdsa host key ", attempt))); err == nil {
			signer, _ := ssh.NewSignerFromKey(private) // the curve is one of SSH's
			return signer
		}
	}
}
