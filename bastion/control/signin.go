package control

import (
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

const (
	// SignInPath takes a link's code, at the gateway's own origin.
	SignInPath = "/signin"

	// SignInTTL is the longest that a sign-in lasts.
	SignInTTL = 12 * time.Hour

	linkTTL = 5 * time.Minute
	// Beyond these, a user's oldest is removed.
	maxCodesPerUser, maxSignInsPerUser = 64, 32
)

var (
	errBadLink   = fault.New(fault.Unauthenticated, "this link has been used or has expired; make another with `port url`")
	errSignedOut = fault.New(fault.Unauthenticated, "you are not signed in; get a sign-in link with the gateway's command `port url`, over SSH")
)

// ErrSignedOut is for a browser that has no sign-in, which a face need not show as a problem.
var ErrSignedOut = errSignedOut

// SignIns signs browsers in, with one-time links and cookies.
type SignIns struct {
	store       *store.Store
	ring        *keys.Ring
	maxTokenTTL time.Duration
	web         WebConfig
	revoked     *revocations
	codes       *codes
	auth        *Auth
	authorizer  *authorizer
	recorder    *recorder
	sites       *Sites
}

// Link is the one answer that holds a sign-in link.
type Link struct {
	// URL signs a browser in once, and leads it to Address, which holds no secret.
	URL     string    `json:"url"`
	Address string    `json:"address"`
	Expires time.Time `json:"expires"`
}

// mayLink fails for a credential whose limits a browser would bypass.
func mayLink(actor Actor) error {
	if actor.restricted {
		return fault.New(fault.Denied, "a browser sign-in would bypass your certificate's force-command or source-address; log in with a key or certificate that has neither")
	} else if !time.Now().Before(actor.expiry(linkTTL)) {
		return errExpired
	}
	return nil
}

func (s *SignIns) link(actor Actor, to Address) Link {
	expires := actor.expiry(linkTTL)
	secret := s.codes.put(code{actor: actor, to: to, expires: expires})
	return Link{s.web.URL(Origin{}) + SignInPath + "?code=" + secret, s.web.URL(to.Origin) + to.Path, expires}
}

// A Cookie is a sign-in at one origin, and is not valid at another.
type Cookie struct {
	Value   string
	Expires time.Time
}

func (s *SignIns) cookie(token store.Token, origin Origin) Cookie {
	return Cookie{token.ID + "." + s.ring.Tag("cookie "+token.ID+string(token.Hash)+origin.Label()), token.Expires}
}

// RedeemLink uses up a link, and ends the sign-ins that other users have left in the browser. It returns the cookie for the
// gateway's own origin, and where to go: to wanted, if the link names no other place and its user may open that.
func (s *SignIns) RedeemLink(secret string, b Browser, wanted Address) (Cookie, Address, error) {
	link, ok := s.codes.take(secret, "")
	if !ok {
		s.auth.RecordRefusal("a sign-in link", b.Client, "it is unknown, was used, or has expired")
		return Cookie{}, Address{}, errBadLink
	} else if err := s.signOutExcept(b, link.actor.User); err != nil {
		return Cookie{}, Address{}, err
	}
	if link.to == (Address{}) || link.to == (Address{Origin: wanted.Origin}) {
		if _, _, err := s.sites.authorize(&link.actor, wanted.Origin); err == nil {
			link.to = wanted
		}
	}
	record, err := s.save(link.actor, link.to.Origin, b)
	if err != nil {
		return Cookie{}, Address{}, err
	}
	return s.cookie(record, Origin{}), link.to, nil
}

// save makes it a token, so that it is listed, revoked and bound to its key as any other.
func (s *SignIns) save(actor Actor, at Origin, b Browser) (store.Token, error) {
	if len(b.IDs) == 0 {
		return store.Token{}, errors.New("a browser without an id could not sign out")
	}
	full := false // if so, the oldest is removed
	record := store.Token{
		ID: strings.ToLower(rand.Text()[:tokenIDLength]), User: actor.User, Browser: true, BrowserID: hashBrowserID(b.IDs[0]), Name: "from " + b.Client,
		Created: store.Now(), Expires: actor.expiry(min(SignInTTL, s.maxTokenTTL)), Parent: actor.token, Origin: actor.origin(),
		Hash: []byte(rand.Text()), // the hash of nothing, so no bearer token matches it
	}
	err := s.recorder.change(actor, func(tx store.Tx) (change, error) {
		if _, err := account(tx, actor); err != nil {
			return change{}, err
		}
		// The new cookie replaces the only other way to find a sign-in that has no browser id.
		earlier, err := s.current(tx, b)
		if earlier.ID != "" && earlier.BrowserID == "" {
			earlier.BrowserID = record.BrowserID
			err = tx.Tokens().Put(earlier)
		}
		if err != nil {
			return change{}, err
		}
		all, err := tx.Tokens().All()
		theirs := slices.DeleteFunc(all, func(t store.Token) bool { return !t.Browser || t.User != actor.User })
		if full = len(theirs) >= maxSignInsPerUser; full {
			err = tx.Tokens().Delete(slices.MinFunc(theirs, func(a, b store.Token) int { return a.Created.Compare(b.Created) }).ID)
		}
		return change{action: "browser sign-in", workspace: at.Workspace, target: record.ID, detail: record.Name},
			errors.Join(err, makeRoomForToken(tx, actor.User), tx.Tokens().Put(record))
	})
	if full {
		s.revoked.Notify()
	}
	return record, err
}

// Ticket carries the actor's sign-in to origin. It is good only with state, and so only in the browser that asked.
func (s *SignIns) Ticket(actor Actor, b Browser, origin Origin, state string) (string, error) {
	if state == "" { // without one it would be a link
		return "", errSignedOut
	} else if _, _, err := s.sites.authorize(&actor, origin); err != nil {
		return "", err
	}
	if actor.token == "" { // the proxy has signed them in
		record, err := s.save(actor, origin, b)
		if err != nil {
			return "", err
		}
		actor = tokenActor(record, actor.client)
	}
	return s.codes.put(code{actor, Address{Origin: origin}, state, actor.expiry(time.Minute)}), nil
}

// RedeemTicket returns the cookie for origin.
func (s *SignIns) RedeemTicket(secret string, origin Origin, state string) (Cookie, error) {
	ticket, ok := s.codes.take(secret, state)
	record, err := store.Read(s.store, func(tx store.Tx) (store.Token, error) { return tx.Tokens().Get(ticket.actor.token) })
	if !ok || state == "" || ticket.to.Origin != origin || err != nil {
		return Cookie{}, fault.Wrap(err, fault.Unauthenticated, "signing in to this address failed; allow cookies for it, and open it again")
	}
	return s.cookie(record, origin), nil
}

// Authenticate returns who is signed in at the browser's origin.
func (s *SignIns) Authenticate(b Browser) (Actor, error) {
	record, err := store.Read(s.store, func(tx store.Tx) (store.Token, error) { return s.current(tx, b) })
	if err != nil {
		return Actor{}, err
	} else if record.ID == "" || expired(record) || !s.auth.trusts(record.Origin) {
		return Actor{}, errSignedOut
	}
	actor := tokenActor(record, b.Client)
	actor.mayAddKeys = !record.Origin.Certificate && record.Parent == "" // as the key that created its link may
	if _, err = s.authorizer.account(actor); err == nil {
		s.auth.journal.UsedToken(record)
	}
	return actor, err
}
