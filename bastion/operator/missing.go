package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

// A first start makes the store, then the keys, then the first user, and may be killed
// anywhere. So a thing is lost, and not just new, when one that comes after it is there.

// lastStoreFile is the file in the data folder that names the bbolt file last used with it.
const lastStoreFile = "last_store"

// openOrCreate also notes which file it has opened.
func (df DataFolder) openOrCreate(ctx context.Context) (*store.Store, error) {
	if df.home.Shared() {
		return store.Open(ctx, df.home.Store)
	} else if err := df.requireStore(); err != nil {
		return nil, err
	}
	records, err := store.Open(ctx, df.home.Store)
	if whole, last := df.storeNames(); err == nil && whole != last {
		_ = os.WriteFile(filepath.Join(df.home.Data, lastStoreFile), []byte(whole), 0o600) // a full disk must not keep the gateway from starting
	}
	return records, err
}

// storeNames are the absolute paths of the bbolt file, and of the one that was used last.
func (df DataFolder) storeNames() (whole, last string) {
	whole, _ = filepath.Abs(df.home.Store)
	note, _ := os.ReadFile(filepath.Join(df.home.Data, lastStoreFile))
	return cmp.Or(whole, df.home.Store), string(note)
}

// requireStore allows a new bbolt file only for a new data folder, or under a name that the operator has just chosen.
func (df DataFolder) requireStore() error {
	whole, last := df.storeNames()
	info, err := os.Stat(df.home.Store)
	gone := errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0
	if !gone || df.home.Store != filepath.Join(df.home.Data, DefaultStore) && whole != last {
		return nil
	}
	sign := evidenceOfUse(df.home.Data)
	if sign == "" {
		return nil
	}
	next := "Restore it from a backup, or mount its disk"
	if last != "" && whole != last {
		next = fmt.Sprintf("It was last used with --store bbolt://%s; use that flag again", last)
	}
	return fmt.Errorf("the store %s is missing or empty, but the data folder has been used before: it contains %s. %s. "+
		"To start without users and records, and keep the volumes, name a new file with --store bbolt://PATH", df.home.Store, sign, next)
}

// evidenceOfUse names a file that only a gateway with a store makes. A host key may be the operator's own.
func evidenceOfUse(data string) string {
	for _, pattern := range []string{keys.MasterFile, "workspaces/[0-9a-f]*/workspace", DefaultSnapshots + "/*"} {
		if found, _ := fs.Glob(os.DirFS(data), pattern); len(found) > 0 {
			return found[0]
		}
	}
	return ""
}

// requireMasterKey comes before the keys are loaded, which would create a missing one.
func (kf KeyFiles) requireMasterKey(tx store.Tx) error {
	path := kf.home.masterFile()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	users, err := tx.Users().All()
	if len(users) > 0 && kf.home.Shared() {
		return fmt.Errorf("%s is missing, but the database was used with a master key. Copy the gateway's host_key and master_key there, or name their folder with --keys", path)
	} else if len(users) > 0 {
		return fmt.Errorf("%s is missing, but the store was used with a master key. Restore it from a backup, or give the --data or --keys folder that belongs to this store. "+
			"To continue without it, and lose the values of all providers, run: openssl rand -hex 32 >%[1]s", path)
	}
	return err
}
