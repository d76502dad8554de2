package control

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/bastion/target"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

const (
	// SignInPath takes a link's code, at the gateway's own origin.
	SignInPath = "/signin"

	linkTTL   = 5 * time.Minute
	signInTTL = 12 * time.Hour
	// Beyond these, a user's oldest gives way.
	maxCodesPerUser, maxSignInsPerUser = 64, 32
)

var (
	errBadLink   = fault.New(fault.Unauthenticated, "this link has been used or has expired; make another with `port url` or `ide open`")
	errSignedOut = fault.New(fault.Unauthenticated, "you are not signed in; get a sign-in link with the gateway's command `port url`, over SSH")
)

// Link is the one answer that holds a sign-in link.
type Link struct {
	// URL signs a browser in once, and leads it to Address, which holds no secret.
	URL     string    `json:"url"`
	Address string    `json:"address"`
	Expires time.Time `json:"expires"`
}

// until is a time from now that does not outlast the actor's proof.
func (a Actor) until(ttl time.Duration) time.Time {
	end := time.Now().Add(ttl)
	if !a.notAfter.IsZero() && a.notAfter.Before(end) {
		end = a.notAfter
	}
	return end.UTC().Truncate(time.Second)
}

// mayLink fails for a proof whose limits a browser would escape.
func mayLink(actor Actor) error {
	if actor.bound {
		return fault.New(fault.Denied, "a browser would escape your certificate's force-command or source-address; log in with a key or certificate that has neither")
	} else if !time.Now().Before(actor.until(linkTTL)) {
		return errExpired
	}
	return nil
}

func (c *Control) link(actor Actor, origin Origin) Link {
	expires := actor.until(linkTTL)
	secret := c.codes.put(code{actor: actor, origin: origin, expires: expires})
	return Link{c.Web.URL(Origin{}) + SignInPath + "?code=" + secret, c.Web.URL(origin), expires}
}

// A Cookie is a sign-in at one origin, and is worth nothing at another.
type Cookie struct {
	Value   string
	Expires time.Time
}

func (c *Control) cookie(token store.Token, origin Origin) Cookie {
	return Cookie{token.ID + "." + c.Manager.Ring.Tag("cookie "+token.ID+string(token.Hash)+origin.Label()), token.Expires}
}

// SignIn spends a link. It returns the cookie for the gateway's own origin, and where the link leads.
func (c *Control) SignIn(secret, client string) (Cookie, Origin, error) {
	link, ok := c.codes.take(secret, "")
	if !ok {
		c.RefuseLogin("a sign-in link", client)
		return Cookie{}, Origin{}, errBadLink
	}
	record, err := c.keepSignIn(link.actor, link.origin, client)
	if err != nil {
		return Cookie{}, Origin{}, err
	}
	return c.cookie(record, Origin{}), link.origin, nil
}

// keepSignIn makes it a token, so that it is listed, revoked and bound to its key as any other.
func (c *Control) keepSignIn(actor Actor, at Origin, client string) (store.Token, error) {
	full := false // so the oldest gives way
	record := store.Token{
		ID: strings.ToLower(rand.Text()[:tokenIDLength]), User: actor.User, Browser: true, Name: "from " + client,
		Created: store.Now(), Expires: actor.until(min(signInTTL, c.MaxTokenTTL)), Parent: actor.token, Origin: actor.origin(),
		Hash: []byte(rand.Text()), // the hash of nothing, so no bearer token matches it
	}
	err := c.change(actor, func(tx store.Tx) (change, error) {
		if _, err := account(tx, actor); err != nil {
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
		c.revoked.Notify()
	}
	return record, err
}

// Ticket carries the actor's sign-in to origin. It is good only with state, and so only in the browser that asked.
func (c *Control) Ticket(actor Actor, origin Origin, state string) (string, error) {
	if state == "" { // without one it would be a link
		return "", errSignedOut
	} else if _, _, err := c.admit(&actor, origin); err != nil {
		return "", err
	}
	if actor.token == "" { // the proxy stands before the gateway's own origin, and not before that one
		record, err := c.keepSignIn(actor, origin, actor.client)
		if err != nil {
			return "", err
		}
		actor = holder(record, actor.client)
	}
	return c.codes.put(code{actor, origin, state, actor.until(time.Minute)}), nil
}

// RedeemTicket returns the cookie for origin.
func (c *Control) RedeemTicket(secret string, origin Origin, state string) (Cookie, error) {
	ticket, ok := c.codes.take(secret, state)
	record, err := store.Read(c.Store, func(tx store.Tx) (store.Token, error) { return tx.Tokens().Get(ticket.actor.token) })
	if !ok || state == "" || ticket.origin != origin || err != nil {
		return Cookie{}, fault.Wrap(err, fault.Unauthenticated, "the sign-in did not reach this address; allow its cookies, and open it again")
	}
	return c.cookie(record, origin), nil
}

// AuthenticateCookie returns who is signed in at origin.
func (c *Control) AuthenticateCookie(value string, origin Origin, client string) (Actor, error) {
	id, _, _ := strings.Cut(value, ".")
	record, err := store.Read(c.Store, func(tx store.Tx) (store.Token, error) { return tx.Tokens().Get(id) })
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return Actor{}, err
	}
	if !record.Browser || !c.trusts(record.Origin) || subtle.ConstantTimeCompare([]byte(value), []byte(c.cookie(record, origin).Value)) != 1 {
		return Actor{}, errSignedOut
	}
	actor := holder(record, client)
	actor.mayAddKeys = !record.Origin.Certificate && record.Parent == "" // as the key that minted its link may
	_, err = c.account(actor)
	return actor, err
}

// Vouches reports whether client is a proxy whose word on identity counts.
func (s SSOConfig) Vouches(client string) bool {
	from, _ := netip.ParseAddrPort(client)
	return slices.ContainsFunc(s.Proxies, func(p netip.Prefix) bool { return p.Contains(from.Addr().Unmap()) })
}

// AuthenticateEmail returns the user whom the proxy at client has signed in.
func (c *Control) AuthenticateEmail(email, client string) (Actor, error) {
	// Unicode's lower case would turn a Kelvin sign into k, and so one address into another's.
	if !c.Web.SSO.Vouches(client) || strings.ContainsFunc(email, func(r rune) bool { return r > '~' }) {
		return Actor{}, errSignedOut
	}
	email = strings.ToLower(email)
	name := c.Web.SSO.Users[email]
	if local, domain, _ := strings.Cut(email, "@"); name == "" && domain != "" && domain == c.Web.SSO.EmailDomain {
		name, _ = target.User(local) // an invalid user is empty, and so unknown
	}
	actor := Actor{User: name, Permits: keys.AllPermits(), client: client, vouched: true}
	_, err := c.account(actor)
	if errors.Is(err, errRevoked) {
		c.RefuseLogin(email, client)
		err = fault.New(fault.Denied, "%.100s is no user of this gateway; ask an admin to add you", email)
	}
	return actor, err
}
