package keys

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"
)

// Permits says what a login may do. A plain key may do everything.
type Permits struct {
	PTY, Forwarding, Agent, X11 bool
	// ForceCommand, if set, replaces whatever the client asks to run.
	ForceCommand string
}

// AllPermits is what a plain key gets.
func AllPermits() Permits { return Permits{PTY: true, Forwarding: true, Agent: true, X11: true} }

// Authorities are the CAs whose user certificates the gateway trusts.
type Authorities []PublicKey

// Check verifies that cert lets user log in at the given time.
//
// The caller must enforce the source-address option, which x/crypto does once it
// finds it in the returned Permissions of a callback. Any other critical option
// but force-command refuses the certificate.
func (a Authorities) Check(user string, cert *ssh.Certificate, now time.Time) (Permits, error) {
	signer := cert.SignatureKey.Marshal()
	switch {
	case cert.CertType != ssh.UserCert:
		return Permits{}, errors.New("not a user certificate")
	case !slices.ContainsFunc(a, func(ca PublicKey) bool { return bytes.Equal(ca.Marshal(), signer) }):
		return Permits{}, errors.New("the certificate's CA is not trusted")
	case !slices.Contains(SignatureAlgorithms, cert.Signature.Format):
		return Permits{}, errors.New("the certificate is signed with an outdated algorithm")
	}
	if err := checkPlain(cert.Key); err != nil {
		return Permits{}, err
	}
	// Lengths are compared so that only ASCII letters fold: the Kelvin sign is no "k".
	i := slices.IndexFunc(cert.ValidPrincipals, func(p string) bool { return len(p) == len(user) && strings.EqualFold(p, user) })
	if i < 0 {
		return Permits{}, errors.New("the certificate does not list the user as a principal")
	}
	checker := ssh.CertChecker{
		SupportedCriticalOptions: []string{"source-address", "force-command"},
		Clock:                    func() time.Time { return now },
	}
	if err := checker.CheckCert(cert.ValidPrincipals[i], cert); err != nil {
		return Permits{}, fmt.Errorf("certificate refused: %w", err)
	}
	if list, ok := cert.CriticalOptions["source-address"]; ok && !validSources(list) {
		return Permits{}, errors.New("the certificate's source-address must list only addresses, and networks with no bits set past the mask")
	}
	command, forced := cert.CriticalOptions["force-command"]
	if forced && command == "" {
		return Permits{}, errors.New("the certificate forces an empty command")
	}
	has := func(extension string) bool { _, ok := cert.Extensions[extension]; return ok }
	return Permits{
		PTY:          has("permit-pty"),
		Forwarding:   has("permit-port-forwarding"),
		Agent:        has("permit-agent-forwarding"),
		X11:          has("permit-X11-forwarding"),
		ForceCommand: command,
	}, nil
}

// validSources is as strict as sshd. x/crypto alone would read 192.0.2.7/3, a typo for /32, as an eighth of the internet.
func validSources(list string) bool {
	for source := range strings.SplitSeq(list, ",") {
		_, addressErr := netip.ParseAddr(source)
		if network, err := netip.ParsePrefix(source); addressErr != nil && (err != nil || network != network.Masked()) {
			return false
		}
	}
	return true
}
