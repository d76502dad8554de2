package control

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strings"
	"time"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
)

// Why a credential is refused. These are for admins and the log, and never for the client.
var (
	errUnknownUser = errors.New("there is no such user")
	errUnknownKey  = errors.New("the key is not one of the user's")
)

// RecordRefusal tells admins that a client claimed to be name, and why it was not let in.
func (a *Auth) RecordRefusal(name, client string, reasons ...string) {
	host, _, _ := net.SplitHostPort(client)
	detail := "from " + host
	if len(reasons) > 0 {
		detail += ": " + strings.Join(reasons, "; ")
	}
	_, unknown := store.Read(a.store, func(tx store.Tx) (store.User, error) { return tx.Users().Get(name) })
	a.journal.Refuse(host, plain.Clip(name, 64), unknown == nil, detail)
}

var tokenForm = regexp.MustCompile(fmt.Sprintf(`^%s[a-z0-9]{%d}_`, tokenPrefix, tokenIDLength))

// refuseUnknownToken records no more of secret than a token's id: it may be a password in the wrong place.
func (a *Auth) refuseUnknownToken(secret, client string) {
	reason := "it does not have the form of a token"
	if tokenForm.MatchString(secret) {
		reason = "token " + tokenID(secret) + ": it is unknown, was revoked, or expired and was deleted"
	}
	a.RecordRefusal("a token", client, reason)
}

func (a *Auth) refuseToken(token store.Token, client, reason string) {
	a.RecordRefusal(token.User, client, "token "+token.ID+": "+reason)
}

// explainCertificate adds what an admin needs to mend a certificate that was refused with err.
func explainCertificate(cert *ssh.Certificate, err error) error {
	until := "forever"
	if cert.ValidBefore < never {
		until = "until " + time.Unix(int64(cert.ValidBefore), 0).UTC().Format(time.RFC3339)
	}
	return fmt.Errorf("%w (id %.40q, principals %.60q, valid %s, CA %s)",
		err, cert.KeyId, strings.Join(cert.ValidPrincipals, ","), until, ssh.FingerprintSHA256(cert.SignatureKey))
}
