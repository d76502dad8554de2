package bastion

import (
	"slices"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/sys/cpu"
)

// nearbyRoundTrip is a round trip to a client so near that the cipher, and not SSH's window, bounds its speed.
const nearbyRoundTrip = 10 * time.Millisecond

var (
	gcmCiphers = []string{ssh.CipherAES128GCM, ssh.CipherAES256GCM}
	gcmIsFast  = cpu.X86.HasAES && cpu.X86.HasPCLMULQDQ || cpu.ARM64.HasAES && cpu.ARM64.HasPMULL
)

// preferGCM narrows config to AES-GCM for a client that lists it after ChaCha20, as OpenSSH
// does by default. In SSH the client's order decides, and Go's ChaCha20 costs the gateway several
// times as much. Any other client is offered everything.
func (k kexInit) preferGCM(config *ssh.ServerConfig) {
	if gcmIsFast && acceptsGCM(k.Inbound) && acceptsGCM(k.Outbound) {
		config.Ciphers = gcmCiphers
	}
}

func acceptsGCM(ciphers []string) bool {
	return slices.Index(ciphers, ssh.CipherChaCha20Poly1305) == 0 &&
		slices.ContainsFunc(ciphers, func(name string) bool { return slices.Contains(gcmCiphers, name) })
}

// modernAlgorithms has no SHA-1, no CBC, and no finite-field exchange, whose
// cost an unauthenticated client could put on the gateway.
func modernAlgorithms() ssh.Config {
	return ssh.Config{
		KeyExchanges: []string{
			ssh.KeyExchangeMLKEM768X25519, ssh.KeyExchangeCurve25519,
			ssh.KeyExchangeECDHP256, ssh.KeyExchangeECDHP384, ssh.KeyExchangeECDHP521,
		},
		Ciphers: []string{
			ssh.CipherAES128GCM, ssh.CipherAES256GCM, ssh.CipherChaCha20Poly1305,
			ssh.CipherAES128CTR, ssh.CipherAES192CTR, ssh.CipherAES256CTR,
		},
		MACs: []string{ssh.HMACSHA256ETM, ssh.HMACSHA512ETM, ssh.HMACSHA256, ssh.HMACSHA512},
	}
}
