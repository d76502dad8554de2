package control

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/store"
)

// Browser is what one request says about the browser that sent it. None of it is checked yet.
type Browser struct {
	Client string
	Origin Origin
	// SignIn is its Cookie for Origin.
	SignIn string
	// IDs are random values that it keeps at the gateway's own origin. A new sign-in records the first, so that
	// all of one browser's can end together. It has several if two tabs began to sign in at the same moment.
	IDs []string
}

func hashBrowserID(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:])
}

// current returns the sign-in that the browser's cookie proves, even if that has expired. It is zero if there is none.
func (s *SignIns) current(tx store.Tx, b Browser) (store.Token, error) {
	id, _, _ := strings.Cut(b.SignIn, ".")
	record, err := tx.Tokens().Get(id)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return store.Token{}, err
	} else if !record.Browser || subtle.ConstantTimeCompare([]byte(b.SignIn), []byte(s.cookie(record, b.Origin).Value)) != 1 {
		return store.Token{}, nil
	}
	return record, nil
}

// madeIn returns all sign-ins of a browser.
func (s *SignIns) madeIn(tx store.Tx, b Browser) ([]store.Token, error) {
	current, err := s.current(tx, b)
	if err != nil {
		return nil, err
	}
	ids := []string{current.BrowserID}
	for _, id := range b.IDs {
		ids = append(ids, hashBrowserID(id))
	}
	all, err := tx.Tokens().All()
	return slices.DeleteFunc(all, func(t store.Token) bool {
		return t.ID != current.ID && (t.BrowserID == "" || !slices.Contains(ids, t.BrowserID))
	}), err
}

// SignOut ends every sign-in of a browser, with its connections on all replicas. It needs none of them to be valid.
func (s *SignIns) SignOut(b Browser) error { return s.signOutExcept(b, "") }

func (s *SignIns) signOutExcept(b Browser, user string) error {
	ended, err := store.Read(s.store, func(tx store.Tx) ([]store.Token, error) { return s.madeIn(tx, b) })
	if ended = slices.DeleteFunc(ended, func(t store.Token) bool { return t.User == user }); len(ended) == 0 {
		return err
	}
	defer s.revoked.Notify()
	for _, token := range ended {
		err = errors.Join(err, s.recorder.change(tokenActor(token, b.Client), func(tx store.Tx) (change, error) {
			return change{action: "token revoke", target: token.ID, detail: "browser sign-out"}, tx.Tokens().Delete(token.ID)
		}))
	}
	return err
}

// BySSO returns the user whom the proxy has signed in, and ends the sign-ins that others have left in that browser.
// At a site, the actor loses access with the browser's sign-in there, if it has one.
func (s *SignIns) BySSO(email string, b Browser) (Actor, error) {
	actor, authErr := s.auth.ByEmail(email, b.Client)
	if authErr != nil && fault.KindOf(authErr) != fault.Denied { // an address that is no user's is someone else too
		return Actor{}, authErr
	}
	current, err := store.Read(s.store, func(tx store.Tx) (store.Token, error) { return s.current(tx, b) })
	if err == nil && (len(b.IDs) > 0 || current.ID != "" && current.User != actor.User) {
		err = s.signOutExcept(b, actor.User)
	}
	if b.Origin != (Origin{}) && current.User == actor.User && !expired(current) {
		actor.token = current.ID
	}
	return actor, errors.Join(err, authErr)
}
