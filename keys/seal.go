package keys

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"errors"
)

func (r *Ring) sealer() cipher.AEAD {
	block, _ := aes.NewCipher(derive(r.master, "sealing")) // the key's size is right
	sealer, _ := cipher.NewGCMWithRandomNonce(block)
	return sealer
}

// Seal encrypts secret so that it opens only for the same purpose.
func (r *Ring) Seal(secret []byte, purpose string) []byte {
	return r.sealer().Seal(nil, nil, secret, []byte(purpose))
}

// Unseal undoes Seal.
func (r *Ring) Unseal(sealed []byte, purpose string) ([]byte, error) {
	secret, err := r.sealer().Open(nil, nil, sealed, []byte(purpose))
	if err != nil {
		return nil, errors.New("it was encrypted with another master key, or has been altered")
	}
	return secret, nil
}

// Tag returns 32 hex digits that are the same for the same purpose, and cannot be guessed.
func (r *Ring) Tag(purpose string) string {
	return hex.EncodeToString(derive(r.master, "tag "+purpose)[:16])
}
