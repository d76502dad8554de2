package control

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"slices"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

var errBadToken = fault.New(fault.Unauthenticated, "the token is unknown or has been revoked; make another with `token create`")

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

// checkProof is the part of account that is about tokens and client certificates.
func checkProof(tx store.Tx, actor Actor) error {
	if actor.expiring && !time.Now().Before(actor.notAfter) {
		return errExpired
	} else if actor.token == "" {
		return nil
	}
	_, err := tx.Tokens().Get(actor.token)
	if errors.Is(err, store.ErrNotFound) {
		return errBadToken
	}
	return err
}

// requireLastingProof guards what would give the actor a way in that outlasts their token or client certificate.
func requireLastingProof(actor Actor, action string) error {
	if actor.expiring {
		return fault.New(fault.Denied, "a token or client certificate cannot %s, since that would outlast it; use the command over SSH", action)
	}
	return nil
}

// trusts reports whether the CA or proxy behind a token, if it has one, is still configured.
func (c *Control) trusts(from store.Origin) bool {
	if from.Vouched {
		return len(c.Web.SSO.Proxies) > 0
	}
	return from.Authority == "" || slices.ContainsFunc(c.Authorities, func(ca keys.PublicKey) bool { return ssh.FingerprintSHA256(ca) == from.Authority })
}

func holder(record store.Token, client string) Actor {
	from := record.Origin
	return Actor{
		User: record.User, Fingerprint: from.Fingerprint, Certificate: from.Certificate, vouched: from.Vouched,
		Permits: keys.Permits{PTY: from.PTY, Forwarding: from.Forwarding, Agent: from.Agent, X11: from.X11},
		client:  client, token: record.ID, authority: from.Authority, notAfter: record.Expires, expiring: true,
	}
}

// bearer returns who holds a token of either kind, and the token's record.
func (c *Control) bearer(secret, client string) (Actor, store.Token, error) {
	record, err := store.Read(c.Store, func(tx store.Tx) (store.Token, error) { return tx.Tokens().Get(tokenID(secret)) })
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Actor{}, record, err
	}
	hash := sha256.Sum256([]byte(secret))
	if subtle.ConstantTimeCompare(hash[:], record.Hash) != 1 || !c.trusts(record.Origin) {
		c.RefuseLogin("a token", client)
		return Actor{}, store.Token{}, errBadToken
	}
	actor := holder(record, client)
	if _, err := c.account(actor); err != nil {
		return Actor{}, store.Token{}, err
	}
	return actor, record, nil
}

// AuthenticateToken returns who calls the API with a bearer token from the address client.
func (c *Control) AuthenticateToken(secret, client string) (Actor, error) {
	actor, record, err := c.bearer(secret, client)
	if err == nil && record.Workspace != "" {
		return Actor{}, fault.New(fault.Unauthenticated, "that is a tunnel token, which opens nothing but SSH to its workspace; make one for the API with `token create`")
	}
	return actor, err
}

// AuthenticateCertificate returns the user that a TLS client certificate's common name is. The caller has verified the chain.
func (c *Control) AuthenticateCertificate(chain []*x509.Certificate, client string) (Actor, error) {
	cert, notAfter := chain[0], slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
	name, _ := target.User(cert.Subject.CommonName) // an invalid user is empty, and so unknown
	hash := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
	actor := Actor{
		User: name, Fingerprint: "SHA256:" + base64.RawStdEncoding.EncodeToString(hash[:]), Certificate: true, Permits: keys.AllPermits(),
		client: client, notAfter: notAfter, expiring: true,
	}
	_, err := c.account(actor)
	if errors.Is(err, errRevoked) {
		c.RefuseLogin("a client certificate", client)
		err = fault.New(fault.Unauthenticated, "the client certificate's common name is no user of this gateway; ask an admin to add the user")
	}
	if err != nil {
		return Actor{}, err
	}
	return actor, nil
}
