package store

import (
	"slices"
	"time"
)

// Now is the time as records hold it.
func Now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// User is someone who may log in.
type User struct {
	Name    string    `json:"name"`
	Admin   bool      `json:"admin"`
	Keys    []Key     `json:"keys"`
	Created time.Time `json:"created"`
	// Generation counts the earlier users of the same name.
	Generation int `json:"generation,omitempty"`
}

// Key is one of a user's public keys.
type Key struct {
	Fingerprint string    `json:"fingerprint"`
	Line        string    `json:"line"` // "type base64"
	Comment     string    `json:"comment"`
	Created     time.Time `json:"created"`
	LastUsed    time.Time `json:"last_used,omitzero"`
}

// HasKey reports whether the user has the key with that fingerprint.
func (u User) HasKey(fingerprint string) bool {
	return slices.ContainsFunc(u.Keys, func(k Key) bool { return k.Fingerprint == fingerprint })
}

func (u User) key() string { return u.Name }

// Users are keyed by name.
func (tx Tx) Users() Table[User] { return Table[User]{tx.tx, "users"} }

// Seed lists the keys that the gateway's flags have given to a user so far, so
// that a restart does not bring back one that was removed since.
type Seed struct {
	User         string   `json:"user"`
	Fingerprints []string `json:"fingerprints"`
}

func (s Seed) key() string { return s.User }

// Seeds are keyed by user name.
func (tx Tx) Seeds() Table[Seed] { return Table[Seed]{tx.tx, "seeds"} }

// Repo is a repository that an admin registered.
type Repo struct {
	Name     string    `json:"name"`
	URL      string    `json:"url"`
	Writable bool      `json:"writable"` // for a path on the gateway's machine: pushes are accepted
	Created  time.Time `json:"created"`
}

func (r Repo) key() string { return r.Name }

// Repos are keyed by name.
func (tx Tx) Repos() Table[Repo] { return Table[Repo]{tx.tx, "repos"} }

// HostKey is the key that an SSH remote showed at the gateway's first connection.
type HostKey struct {
	Address string `json:"address"` // host:port
	Line    string `json:"line"`    // "type base64"
}

func (h HostKey) key() string { return h.Address }

// HostKeys are keyed by address.
func (tx Tx) HostKeys() Table[HostKey] { return Table[HostKey]{tx.tx, "host_keys"} }
