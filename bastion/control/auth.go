package control

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

var errBadToken = fault.New(fault.Unauthenticated, "the token is unknown or has been revoked; make another with `token create`")

// Auth turns a key, token, certificate or single sign-on into an Actor.
type Auth struct {
	store       *store.Store
	journal     *journal.Journal
	authorities keys.Authorities
	web         WebConfig
	authorizer  *authorizer
}

// trusts reports whether the CA or proxy behind a token, if it has one, is still configured.
func (a *Auth) trusts(from store.Origin) bool {
	if from.ViaSSO {
		return len(a.web.SSO.Proxies) > 0
	}
	return from.Authority == "" || slices.ContainsFunc(a.authorities, func(ca keys.PublicKey) bool { return ssh.FingerprintSHA256(ca) == from.Authority })
}

func tokenActor(record store.Token, client string) Actor {
	from := record.Origin
	return Actor{
		User: record.User, Fingerprint: from.Fingerprint, Certificate: from.Certificate, viaSSO: from.ViaSSO,
		Permits: keys.Permits{PTY: from.PTY, Forwarding: from.Forwarding, Agent: from.Agent, X11: from.X11},
		client:  client, token: record.ID, authority: from.Authority, notAfter: record.Expires, expiring: true,
	}
}

// bearer returns who holds a token of either kind, and the token's record.
func (a *Auth) bearer(secret, client string) (Actor, store.Token, error) {
	record, err := store.Read(a.store, func(tx store.Tx) (store.Token, error) { return tx.Tokens().Get(tokenID(secret)) })
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Actor{}, record, err
	}
	hash := sha256.Sum256([]byte(secret))
	actor, refusal := tokenActor(record, client), errBadToken
	switch {
	case err != nil:
		a.refuseUnknownToken(secret, client)
	case subtle.ConstantTimeCompare(hash[:], record.Hash) != 1:
		a.refuseToken(record, client, "the secret is wrong")
	case !a.trusts(record.Origin):
		a.refuseToken(record, client, "the CA or proxy that it came from is no longer trusted")
	default:
		if _, refusal = a.authorizer.account(actor); refusal == nil {
			a.journal.UsedToken(record)
			return actor, record, nil
		} else if errors.Is(refusal, errExpired) {
			a.refuseToken(record, client, "it expired at "+record.Expires.UTC().Format(time.RFC3339))
		}
	}
	return Actor{}, store.Token{}, refusal
}

// admit binds the actor to the user who has their name at present, and to no later one.
func (a *Auth) admit(actor *Actor) error {
	return a.store.View(func(tx store.Tx) error {
		user, err := tx.Users().Get(actor.User)
		if errors.Is(err, store.ErrNotFound) {
			return errUnknownUser
		}
		actor.generation = user.Generation
		if _, err = account(tx, *actor); errors.Is(err, errRevoked) {
			return errUnknownKey
		}
		return err
	})
}

// ByToken returns who calls the API with a bearer token from the address client.
func (a *Auth) ByToken(secret, client string) (Actor, error) {
	actor, record, err := a.bearer(secret, client)
	if err == nil && record.Workspace != "" {
		a.refuseToken(record, client, "it is a tunnel token, and was used for the API")
		return Actor{}, fault.New(fault.Unauthenticated, "that is a tunnel token, which works only for SSH to its workspace; make an API token with `token create`")
	}
	return actor, err
}

// ByCertificate returns the user that a TLS client certificate's common name is. The caller has verified the chain.
func (a *Auth) ByCertificate(chain []*x509.Certificate, client string) (Actor, error) {
	cert, notAfter := chain[0], slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter
	name, _ := target.User(cert.Subject.CommonName) // an invalid user is empty, and so unknown
	hash := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
	actor := Actor{
		User: name, Fingerprint: "SHA256:" + base64.RawStdEncoding.EncodeToString(hash[:]), Certificate: true, Permits: keys.AllPermits(),
		client: client, notAfter: notAfter, expiring: true,
	}
	err := a.admit(&actor)
	if errors.Is(err, errUnknownUser) {
		a.RecordRefusal(cmp.Or(name, "a client certificate"), client, err.Error()+": client certificate for "+actor.Fingerprint)
		err = fault.New(fault.Unauthenticated, "the client certificate's common name is not a user of this gateway; ask an admin to add the user")
	}
	if err != nil {
		return Actor{}, err
	}
	return actor, nil
}

// ByKey decides whether key may log in as user. Its errors are for admins only.
func (a *Auth) ByKey(user string, key ssh.PublicKey) (actor Actor, err error) {
	actor = Actor{User: user, Fingerprint: ssh.FingerprintSHA256(key), Permits: keys.AllPermits()}
	if cert, ok := key.(*ssh.Certificate); ok {
		actor.Certificate, actor.Fingerprint = true, ssh.FingerprintSHA256(cert.Key)
		if actor.Permits, err = a.authorities.Check(user, cert, time.Now()); err != nil {
			return Actor{}, explainCertificate(cert, err)
		}
		actor.restrict(cert)
	}
	if err := a.admit(&actor); err != nil {
		return Actor{}, err
	}
	return actor, nil
}

// ByEmail returns the user whom the proxy at client has signed in.
func (a *Auth) ByEmail(email, client string) (Actor, error) {
	// Unicode's lower case would turn a Kelvin sign into k, and so one address into another's.
	if !a.web.SSO.Trusts(client) || strings.ContainsFunc(email, func(r rune) bool { return r > '~' }) {
		return Actor{}, errSignedOut
	}
	email = strings.ToLower(email)
	name := a.web.SSO.Users[email]
	if local, domain, _ := strings.Cut(email, "@"); name == "" && domain != "" && domain == a.web.SSO.EmailDomain {
		name, _ = target.User(local) // an invalid user is empty, and so unknown
	}
	actor := Actor{User: name, Permits: keys.AllPermits(), client: client, viaSSO: true}
	err := a.admit(&actor)
	if errors.Is(err, errUnknownUser) {
		a.RecordRefusal(email, client, "single sign-on: the address is no user's")
		err = fault.New(fault.Denied, "%.100s is not a user of this gateway; ask an admin to add you", email)
	}
	return actor, err
}

// Identity is the answer to whoami.
type Identity struct {
	User        string `json:"user"`
	Admin       bool   `json:"admin"`
	Fingerprint string `json:"fingerprint"`
	Certificate bool   `json:"certificate"`
	Token       string `json:"token,omitempty"` // its id
}

// Whoami describes the actor.
func (a *Auth) Whoami(actor Actor) (Identity, error) {
	user, err := a.authorizer.account(actor)
	return Identity{user.Name, user.Admin, actor.Fingerprint, actor.Certificate, actor.token}, err
}
