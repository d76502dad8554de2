package operator

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// Migration reads a stopped gateway's state, to move it to PostgreSQL.
type Migration struct{ home Home }

// Migration returns the Migration of h.
func (h Home) Migration() Migration { return Migration{h} }

// OpenStopped waits up to wait for a gateway to close its bbolt file.
func (mg Migration) OpenStopped(ctx context.Context, wait time.Duration) (*store.Store, error) {
	if !holdsData(mg.home.Store) {
		return nil, fmt.Errorf("there is no store at %s; name the gateway's data folder with --data, or its store with --from", mg.home.Store)
	}
	for deadline := time.Now().Add(wait); ; {
		records, err := store.Open(ctx, mg.home.Store) // which waits a second for the lock
		if !errors.Is(err, store.ErrLocked) {
			return records, err
		} else if time.Now().After(deadline) || ctx.Err() != nil {
			return nil, errors.New("the gateway is still running, so its later changes would not be migrated; stop it first")
		}
	}
}

// CopyArchives copies the snapshots' archives to dir, or if that is empty counts the snapshots that have some.
// It goes by the database's records, so that a repeated run brings back none that was deleted since.
func (mg Migration) CopyArchives(records *store.Store, dir string) (left int, err error) {
	snapshots, err := store.Read(records, func(tx store.Tx) ([]store.Snapshot, error) { return tx.Snapshots().All() })
	for _, snapshot := range snapshots {
		entries, _ := os.ReadDir(filepath.Join(mg.home.Snapshots, snapshot.ID))
		if len(entries) > 0 && dir == "" {
			left++
			continue
		}
		for _, entry := range entries {
			err = errors.Join(err, copyOnce(filepath.Join(mg.home.Snapshots, snapshot.ID, entry.Name()), filepath.Join(dir, snapshot.ID, entry.Name())))
		}
	}
	return left, err
}

// copyOnce leaves either no file or the whole file, and keeps one that is there.
func copyOnce(from, to string) error {
	if _, err := os.Stat(to); !errors.Is(err, fs.ErrNotExist) {
		return err
	} else if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	return keys.WriteFile(to, func(out io.Writer) error {
		_, err := io.Copy(out, source)
		return err
	})
}
