// Package operator holds what is done from the gateway's own machine: backup, restore,
// rotation of the master key and recovery of an admin. Being able to open the data folder is its permission.
package operator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"time"

	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Home is where a gateway keeps its state.
type Home struct {
	Data, Keys string
	Snapshots  string // the folder of their archives
	Store      string // a path, or a postgres:// URL
}

// Shared reports whether replicas can use the store together, so that it can be opened beside them.
func (h Home) Shared() bool { return store.IsPostgres(h.Store) }

// private names a file in a folder that only its owner can enter, whatever the data folder's mode.
func (h Home) private(name ...string) string {
	return filepath.Join(append([]string{h.Data, "operator"}, name...)...)
}

func (h Home) masterFile() string { return filepath.Join(h.Keys, keys.MasterFile) }

func (h Home) makePrivate() error {
	return errors.Join(os.MkdirAll(h.private(), 0o700), os.Chmod(h.private(), 0o700))
}

func holdsData(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Size() > 0
}

// exists also returns true for a path that cannot be inspected.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// Operations is what operator commands do with the store. It is a Direct, or the Client of a gateway that holds the store's lock.
type Operations interface {
	Export(context.Context, Request) (Export, error)
	Recover(context.Context, Request) (Recovered, error)
	Rotate(context.Context, Request) (Rotated, error)
	// Masters returns a master key's file that has the key in use, and with Next another.
	Masters(context.Context, Request) ([]byte, error)
}

// Request has the arguments of any of the Operations, and of Restore.Commit.
type Request struct {
	By      string // for the audit trail
	User    string
	KeyFile []byte
	Next    bool
	Replace bool
}

// Caller describes who runs this process.
func Caller() string {
	name := "uid " + strconv.Itoa(os.Getuid())
	if account, err := user.Current(); err == nil {
		name = account.Username
	}
	if before := os.Getenv("SUDO_USER"); before != "" {
		name += fmt.Sprintf(" (sudo from %.32q)", before)
	}
	return "by " + name + " on the gateway's machine"
}

func audit(tx store.Tx, action, target, by string) error {
	return tx.Append(store.Event{Time: time.Now().UTC(), Kind: store.ChangeEvent, Action: action, Target: target, Detail: by})
}

// Direct implements Operations with the store open in this process.
type Direct struct {
	Home
	Records *store.Store
}

// Recovered is an admin, and the keys that are new to them.
type Recovered struct {
	User  string
	Added []control.Key
}

// Recover restores an admin's access.
func (d Direct) Recover(_ context.Context, r Request) (done Recovered, err error) {
	err = d.Records.Update(func(tx store.Tx) (err error) {
		done.User, done.Added, err = control.RecoverAdmin(tx, r.User, r.KeyFile, r.By)
		return err
	})
	return done, err
}
