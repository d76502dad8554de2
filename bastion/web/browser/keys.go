package browser

import (
	"encoding/base64"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

const removeKeyPath = "/keys/remove"

// keyForm is the form for keys after a change, or after an attempt that was refused.
type keyForm struct {
	Done, Problem string
	// Text is what was refused, unless it may be a secret. Then Withheld is set.
	Text     string
	Withheld bool
}

var (
	// The heads of private keys, and the first bytes of one that was pasted without its head: OpenSSH's, RSA's and an elliptic curve's.
	privateKey = regexp.MustCompile(`(?i:private[ _-]?(key|lines)|putty-user-key|secret[ _-]?key)|b3BlbnNzaC1rZXk|\bMII...IBA|\bM(HcCAQE|C4CAQA|I[GH].AgE)`)
	base64Word = regexp.MustCompile(`[A-Za-z0-9+/]{20,}`)
)

// maySecret is false for text without a long random word, and for what starts as a public key, however it breaks off.
func maySecret(text string) bool {
	if privateKey.MatchString(text) {
		return true
	}
	first := base64Word.FindString(text)
	if first == "" || strings.Contains(text, "PUBLIC KEY--") {
		return false
	}
	start, _ := base64.StdEncoding.DecodeString(first[:20]) // the length of the key's type, and then that type
	return !slices.ContainsFunc([]string{"ssh-", "ecdsa-", "sk-"}, func(kind string) bool { return strings.HasPrefix(string(start[4:]), kind) })
}

func (x exchange) addKeys(actor control.Actor) error {
	text := x.r.PostFormValue("keys")
	if count, err := control.CountPublicKeys([]byte(text)); count == 0 && err == nil {
		return x.refuseKeys(actor, text, fault.New(fault.Invalid, "there is no key in the field; paste the line from your .pub file"))
	}
	added, err := x.Control.Keys.Add(actor, "", []byte(text))
	switch {
	case err != nil:
		return x.refuseKeys(actor, text, err)
	case len(added) == 0:
		return x.showHome(actor, http.StatusOK, keyForm{Done: "That key was already there."})
	}
	return x.showHome(actor, http.StatusOK, keyForm{Done: "Added. You can now log in with `" + x.ssh(actor.User) + "`." + control.Warnings(control.AddedKeyWarnings(added))})
}

func (x exchange) refuseKeys(actor control.Actor, text string, err error) error {
	if fault.KindOf(err) == fault.Internal {
		return err
	}
	form := keyForm{Problem: fault.Message(err), Withheld: maySecret(text)}
	if !form.Withheld {
		form.Text = text
	}
	return x.showHome(actor, statuses[fault.KindOf(err)], form)
}

type keyRemoval struct {
	control.Key
	// InUse means that this browser's sign-in was made with the key.
	InUse, Last bool
}

func (x exchange) confirmKeyRemoval(actor control.Actor) error {
	keys, err := x.Control.Keys.List(actor, "")
	if err != nil {
		return err
	}
	i := slices.IndexFunc(keys, func(key control.Key) bool { return key.Fingerprint == x.r.FormValue("fingerprint") })
	if i < 0 {
		return fault.New(fault.NotFound, "you have no such key; it may have been removed already")
	}
	x.show(http.StatusOK, "remove-key", keyRemoval{keys[i], !actor.Certificate && keys[i].Fingerprint == actor.Fingerprint, len(keys) == 1})
	return nil
}

func (x exchange) removeKey(actor control.Actor) error {
	removed, err := x.Control.Keys.Remove(actor, "", x.r.PostFormValue("fingerprint"))
	if err != nil {
		return x.refuseKeys(actor, "", err)
	} else if !actor.Certificate && removed.Fingerprint == actor.Fingerprint {
		return fault.New(fault.Unauthenticated, "the key is removed, and the sign-in that was made with it has ended")
	}
	return x.showHome(actor, http.StatusOK, keyForm{Done: "Removed the key " + removed.Fingerprint + "." + control.Warnings(control.RemovedKeyWarnings(removed))})
}
