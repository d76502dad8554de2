package control

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/store"
	"github.com/postern-ssh/postern/store/journal"
)

const (
	// tokenPrefix lets secret scanners know a token: it is followed by the id, an underscore and the secret.
	tokenPrefix      = "pst_"
	tokenIDLength    = 12
	defaultTokenTTL  = 24 * time.Hour
	maxTokensPerUser = 256
	maxTokenName     = 64
)

// Tokens manages API tokens, tunnel tokens and browser sign-ins.
type Tokens struct {
	store       *store.Store
	journal     *journal.Journal
	maxTokenTTL time.Duration
	revoked     *revocations
	finder      *finder
	recorder    *recorder
}

// TokenKind says what a token opens.
type TokenKind string

// The kinds.
const (
	APIToken    TokenKind = "api"
	TunnelToken TokenKind = "tunnel"
	// BrowserToken is a sign-in, which only a link makes.
	BrowserToken TokenKind = "browser"
)

// Token describes a token, without its secret.
type Token struct {
	ID        string    `json:"id"`
	User      string    `json:"user"`
	Name      string    `json:"name"`
	Kind      TokenKind `json:"kind"`
	Workspace string    `json:"workspace"` // the id of a tunnel token's
	Parent    string    `json:"parent"`    // the id of the token that made it
	Created   time.Time `json:"created"`
	Expires   time.Time `json:"expires"`
	LastUsed  time.Time `json:"last_used,omitzero"`
}

func describeToken(t store.Token) Token {
	kind := APIToken
	if t.Workspace != "" {
		kind = TunnelToken
	} else if t.Browser {
		kind = BrowserToken
	}
	return Token{t.ID, t.User, t.Name, kind, t.Workspace, t.Parent, t.Created, t.Expires, t.LastUsed}
}

// NewToken is the one answer that holds a token's secret.
type NewToken struct {
	Token
	Secret string `json:"token"`
}

// TokenSpec is a token to create.
type TokenSpec struct {
	Name string
	// TTL is a day if nil.
	TTL *time.Duration
	// Tunnel, if not nil, names the actor's own workspace to make a tunnel token for.
	Tunnel *string
}

// tokenID takes a whole token, or an id.
func tokenID(text string) string {
	id, _, _ := strings.Cut(strings.TrimPrefix(text, tokenPrefix), "_")
	return id
}

func expired(t store.Token) bool { return !time.Now().Before(t.Expires) }

// Create makes a token that expires no later than the actor's own token or certificate.
func (ts *Tokens) Create(actor Actor, spec TokenSpec) (NewToken, error) {
	ttl := *cmp.Or(spec.TTL, new(min(defaultTokenTTL, ts.maxTokenTTL)))
	switch {
	case ttl < time.Second || ttl > ts.maxTokenTTL:
		return NewToken{}, fault.New(fault.Invalid, "a token may last from 1s to %s, the gateway's --max-token-ttl; give a time in that range", ts.maxTokenTTL)
	case len(spec.Name) > maxTokenName || plain.Line(spec.Name) != spec.Name:
		return NewToken{}, fault.New(fault.Invalid, "a token's name is one line of up to %d bytes; choose another", maxTokenName)
	case actor.restricted:
		return NewToken{}, fault.New(fault.Denied, "a token would bypass your certificate's force-command or source-address; log in with a key or certificate that has neither")
	}
	record := store.Token{
		ID: strings.ToLower(rand.Text()[:tokenIDLength]), User: actor.User, Name: spec.Name,
		Created: store.Now(), Expires: time.Now().UTC().Add(ttl).Round(time.Second), Parent: actor.token, Origin: actor.origin(),
	}
	if !actor.notAfter.IsZero() && actor.notAfter.Before(record.Expires) {
		record.Expires = actor.notAfter.UTC()
	}
	if expired(record) { // an SSH login continues after its certificate expires
		return NewToken{}, errExpired
	}
	if spec.Tunnel != nil {
		ws, err := ts.finder.findOwn(actor, *spec.Tunnel, "make a tunnel token for that workspace")
		if err != nil {
			return NewToken{}, err
		}
		record.Workspace = ws.ID
	}
	secret := tokenPrefix + record.ID + "_" + strings.ToLower(rand.Text()+rand.Text())
	hash := sha256.Sum256([]byte(secret))
	record.Hash = hash[:]
	err := ts.recorder.change(actor, func(tx store.Tx) (change, error) {
		_, err := account(tx, actor)
		if err == nil && record.Workspace != "" {
			err = stillExists(tx, personScope(record.Workspace))
		}
		if err = cmp.Or(err, makeRoomForToken(tx, actor.User)); err != nil {
			return change{}, err
		}
		detail := fmt.Sprintf("%s, until %s", describeToken(record).Kind, record.Expires.Format(time.RFC3339))
		return change{action: "token create", workspace: record.Workspace, target: record.ID, detail: detail}, tx.Tokens().Put(record)
	})
	if err != nil {
		return NewToken{}, err
	}
	return NewToken{describeToken(record), secret}, nil
}

func makeRoomForToken(tx store.Tx, user string) error {
	count := 0
	err := tx.DeleteTokens(func(t store.Token) bool {
		if t.User == user && !expired(t) {
			count++
		}
		return expired(t)
	})
	if err == nil && count >= maxTokensPerUser {
		return fault.New(fault.Limit, "you have %d tokens, which is the limit; revoke one with `token revoke`", maxTokensPerUser)
	}
	return err
}

// List lists the actor's tokens that have not expired, or everyone's for an admin, the oldest first.
func (ts *Tokens) List(actor Actor) ([]Token, error) {
	ts.journal.Flush()
	return store.Read(ts.store, func(tx store.Tx) (tokens []Token, err error) {
		user, err := account(tx, actor)
		if err != nil {
			return nil, err
		}
		all, err := tx.Tokens().All()
		for _, t := range all {
			if (user.Admin || t.User == user.Name) && !expired(t) {
				tokens = append(tokens, describeToken(t))
			}
		}
		slices.SortStableFunc(tokens, func(a, b Token) int { return a.Created.Compare(b.Created) })
		return tokens, err
	})
}

// Revoke ends one of the actor's tokens, or anyone's for an admin, with those
// that it made and all their streams and tunnels. A whole token may stand for its id.
func (ts *Tokens) Revoke(actor Actor, id string) (revoked Token, err error) {
	err = ts.recorder.change(actor, func(tx store.Tx) (change, error) {
		user, err := account(tx, actor)
		if err != nil {
			return change{}, err
		}
		record, err := tx.Tokens().Get(strings.ToLower(tokenID(id)))
		if errors.Is(err, store.ErrNotFound) || err == nil && record.User != user.Name && !user.Admin {
			return change{}, fault.New(fault.NotFound, "you have no token with that id; see the ids with `token list`")
		}
		revoked = describeToken(record)
		return change{action: "token revoke", workspace: record.Workspace, target: record.ID},
			errors.Join(err, tx.DeleteTokens(func(t store.Token) bool { return t.ID == record.ID }))
	})
	if err == nil {
		ts.revoked.Notify()
	}
	return revoked, err
}
