package control

import (
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Actor is who proved their identity, and how. It carries no rights: each
// operation reads those from the store, so a change applies at once.
type Actor struct {
	User        string
	Fingerprint string
	Certificate bool
	Permits     keys.Permits
	session     string // the id of the session that acts, if any
	client      string // its address
	token       string // the id of the bearer token that acts, if any
	authority   string // the fingerprint of an SSH certificate's CA
	bound       bool   // the certificate has limits that no token could keep
	vouched     bool   // by the proxy for single sign-on, and so without a key
	mayAddKeys  bool   // although the proof expires
	// notAfter is when the proof runs out, if ever. As under sshd, an SSH login outlasts that; an expiring actor does not.
	notAfter time.Time
	expiring bool
}

// restrict notes the limits of an SSH certificate that Permits does not hold.
func (a *Actor) restrict(cert *ssh.Certificate) {
	a.authority, a.bound = ssh.FingerprintSHA256(cert.SignatureKey), len(cert.CriticalOptions) > 0
	if cert.ValidBefore < 1<<40 { // anything later means never
		a.notAfter = time.Unix(int64(cert.ValidBefore), 0)
	}
}

func (a Actor) origin() store.Origin {
	p := a.Permits
	return store.Origin{
		Fingerprint: a.Fingerprint, Certificate: a.Certificate, Vouched: a.vouched, Authority: a.authority,
		PTY: p.PTY, Forwarding: p.Forwarding, Agent: p.Agent, X11: p.X11,
	}
}

// proof says how the actor got in, for the audit trail.
func (a Actor) proof() string {
	how := "key " + a.Fingerprint + " from " + a.client
	if a.Certificate {
		how = "certificate for " + how
	}
	if a.token != "" {
		how = "token " + a.token + " of the " + how
	}
	return how
}

// until is a time from now that does not outlast the actor's proof.
func (a Actor) until(ttl time.Duration) time.Time {
	end := time.Now().Add(ttl)
	if !a.notAfter.IsZero() && a.notAfter.Before(end) {
		end = a.notAfter
	}
	return end.UTC().Truncate(time.Second)
}
