package control

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store/peers"
)

// A code works once. A link's code signs a browser in; a ticket's code copies that sign-in to another origin.
type code struct {
	actor   Actor
	to      Address
	state   string // for a ticket: a value that only the browser that asked for it has
	expires time.Time
}

// codes are kept by their hash, and only in the memory of the replica that made them: a restart forgets them.
type codes struct {
	peers *peers.Group

	mu   sync.Mutex
	open map[[sha256.Size]byte]code
}

func (c *codes) put(fresh code) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.open == nil {
		c.open = map[[sha256.Size]byte]code{}
	}
	var theirs [][sha256.Size]byte
	for hash, old := range c.open {
		if time.Now().After(old.expires) {
			delete(c.open, hash)
		} else if old.actor.User == fresh.actor.User {
			theirs = append(theirs, hash)
		}
	}
	if len(theirs) >= maxCodesPerUser {
		delete(c.open, slices.MinFunc(theirs, func(a, b [sha256.Size]byte) int { return c.open[a].expires.Compare(c.open[b].expires) }))
	}
	secret := c.tag(strings.ToLower(rand.Text()))
	c.open[sha256.Sum256([]byte(secret))] = fresh
	return secret
}

// tag adds a tag that every replica can check, so that a guessed code causes no database query.
func (c *codes) tag(random string) string {
	if c.peers == nil {
		return random
	}
	return random + "-" + strconv.FormatInt(c.peers.Key("code "+random), 36)
}

func (c *codes) take(secret, state string) (code, bool) {
	hash := sha256.Sum256([]byte(secret))
	found, ok := c.takeOwn(hash)
	if random, _, _ := strings.Cut(secret, "-"); !ok && subtle.ConstantTimeCompare([]byte(secret), []byte(c.tag(random))) == 1 {
		answers, _ := codeQuestion.Ask(context.Background(), c.peers, hash[:])
		if i := slices.IndexFunc(answers, func(sent *sentCode) bool { return sent != nil }); i >= 0 {
			found, ok = answers[i].code(), true
		}
	}
	return found, ok && found.state == state && time.Now().Before(found.expires)
}

func (c *codes) takeOwn(hash [sha256.Size]byte) (code, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	found, ok := c.open[hash]
	delete(c.open, hash)
	return found, ok
}

// sentCode is a code as it is sent to the replica that the browser has reached. Its field names are the JSON keys.
type sentCode struct {
	User, Fingerprint, Session, Client, Token, Authority, State, Path string
	Certificate, Bound, Vouched, MayAddKeys, Expiring                 bool
	Generation                                                        int
	Permits                                                           keys.Permits
	Origin                                                            Origin
	NotAfter, Expires                                                 time.Time
}

func (c *codes) takeForReplica(_ context.Context, hash []byte) *sentCode {
	if len(hash) != sha256.Size {
		return nil
	} else if found, ok := c.takeOwn([sha256.Size]byte(hash)); ok {
		return found.sent()
	}
	return nil
}

func (c code) sent() *sentCode {
	a := c.actor
	return &sentCode{
		User: a.User, Fingerprint: a.Fingerprint, Session: a.session, Client: a.client, Token: a.token, Authority: a.authority,
		Certificate: a.Certificate, Bound: a.restricted, Vouched: a.viaSSO, MayAddKeys: a.mayAddKeys, Expiring: a.expiring,
		Generation: a.generation, Permits: a.Permits, NotAfter: a.notAfter, Origin: c.to.Origin, Path: c.to.Path, State: c.state, Expires: c.expires,
	}
}

func (s *sentCode) code() code {
	return code{Actor{
		User: s.User, Fingerprint: s.Fingerprint, session: s.Session, client: s.Client, token: s.Token, authority: s.Authority,
		Certificate: s.Certificate, restricted: s.Bound, viaSSO: s.Vouched, mayAddKeys: s.MayAddKeys, expiring: s.Expiring,
		generation: s.Generation, Permits: s.Permits, notAfter: s.NotAfter,
	}, Address{s.Origin, s.Path}, s.State, s.Expires}
}
