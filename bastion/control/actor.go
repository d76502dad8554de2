package control

import (
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Actor is an authenticated user, and how they authenticated. It carries no rights: each
// operation reads those from the store, so a change applies at once.
type Actor struct {
	User        string
	Fingerprint string
	Certificate bool
	Permits     keys.Permits
	generation  int    // of the user when they authenticated; a token is deleted with its user instead
	session     string // the id of the session that acts, if any
	client      string // its address
	token       string // the id of the bearer token that acts, if any
	authority   string // the fingerprint of an SSH certificate's CA
	restricted  bool   // the certificate has critical options, which a token cannot enforce
	viaSSO      bool   // the single sign-on proxy authenticated the user, so there is no key
	mayAddKeys  bool   // even though the credential expires
	// notAfter is when the credential expires, if ever. As under sshd, an SSH login continues after that; an expiring actor does not.
	notAfter time.Time
	expiring bool
}

// never is the earliest ValidBefore that means a certificate does not expire.
const never = 1 << 40

// restrict notes the limits of an SSH certificate that Permits does not hold.
func (a *Actor) restrict(cert *ssh.Certificate) {
	a.authority, a.restricted = ssh.FingerprintSHA256(cert.SignatureKey), len(cert.CriticalOptions) > 0
	if cert.ValidBefore < never {
		a.notAfter = time.Unix(int64(cert.ValidBefore), 0)
	}
}

func (a Actor) origin() store.Origin {
	p := a.Permits
	return store.Origin{
		Fingerprint: a.Fingerprint, Certificate: a.Certificate, ViaSSO: a.viaSSO, Authority: a.authority,
		PTY: p.PTY, Forwarding: p.Forwarding, Agent: p.Agent, X11: p.X11,
	}
}

// describeLogin says how the actor authenticated, for the audit trail.
func (a Actor) describeLogin() string {
	how := "key " + a.Fingerprint + " from " + a.client
	if a.Certificate {
		how = "certificate for " + how
	}
	if a.token != "" {
		how = "token " + a.token + " of the " + how
	}
	return how
}

// expiry is ttl from now, or when the actor's credential expires if that is sooner.
func (a Actor) expiry(ttl time.Duration) time.Time {
	end := time.Now().Add(ttl)
	if !a.notAfter.IsZero() && a.notAfter.Before(end) {
		end = a.notAfter
	}
	return end.UTC().Truncate(time.Second)
}
