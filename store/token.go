package store

import (
	"errors"
	"time"
)

// Token is a bearer token, without its secret.
type Token struct {
	ID   string `json:"id"`
	Hash []byte `json:"hash"` // SHA-256 of the whole token, which is random and so needs no salt
	User string `json:"user"`
	Name string `json:"name"`
	// Workspace is set for a tunnel token, and empty for one that calls the API.
	Workspace string    `json:"workspace"`
	Created   time.Time `json:"created"`
	Expires   time.Time `json:"expires"`
	LastUsed  time.Time `json:"last_used,omitzero"`
	// Browser marks a sign-in. It has no secret of its own, and its Hash is a salt for its cookies.
	Browser bool `json:"browser,omitempty"`
	// BrowserID is the same for the sign-ins of one browser, which end together. Without one, a sign-in stands alone.
	BrowserID string `json:"browser_id,omitempty"`
	// Parent is the token that made this one, if any.
	Parent string `json:"parent"`
	Origin Origin `json:"origin"`
}

// Origin is the key or certificate at the start of a chain of tokens. They can do no more than it, and for no longer.
type Origin struct {
	Fingerprint string `json:"fingerprint"`
	Certificate bool   `json:"certificate"`
	// ViaSSO means that the single sign-on proxy authenticated the user, without a key.
	ViaSSO bool `json:"vouched,omitempty"`
	// Authority is the fingerprint of an SSH certificate's CA.
	Authority  string `json:"authority"`
	PTY        bool   `json:"pty"`
	Forwarding bool   `json:"forwarding"`
	Agent      bool   `json:"agent"`
	X11        bool   `json:"x11"`
}

func (t Token) key() string { return t.ID }

// Tokens are keyed by id.
func (tx Tx) Tokens() Table[Token] { return Table[Token]{tx.tx, "tokens"} }

// DeleteTokens removes the tokens that match, and all that descend from them.
func (tx Tx) DeleteTokens(match func(Token) bool) error {
	all, err := tx.Tokens().All()
	children := map[string][]string{}
	var deleted []string
	for _, token := range all {
		if match(token) {
			deleted = append(deleted, token.ID)
		} else {
			children[token.Parent] = append(children[token.Parent], token.ID)
		}
	}
	for i := 0; i < len(deleted); i++ {
		err, deleted = errors.Join(err, tx.Tokens().Delete(deleted[i])), append(deleted, children[deleted[i]]...)
	}
	return err
}
