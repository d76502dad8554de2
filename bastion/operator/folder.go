package operator

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/store"
)

// Where the store and the snapshots' archives are in the data folder, unless a flag names another place.
const (
	DefaultStore     = "postern.db"
	DefaultSnapshots = "snapshots"
)

// DataFolder creates and locks the data folder, and opens its store.
type DataFolder struct{ home Home }

// Folder returns the DataFolder of h.
func (h Home) Folder() DataFolder { return DataFolder{h} }

// Make makes the data folder, if it is missing.
func (df DataFolder) Make() error {
	if err := os.MkdirAll(df.home.Data, 0o700); err != nil {
		return fmt.Errorf("cannot create the data folder: %w; name another with --data", err)
	}
	return nil
}

// RequireOwner keeps root from leaving files that the gateway cannot read.
func (df DataFolder) RequireOwner() error {
	info, err := os.Stat(df.home.Data)
	if err != nil || os.Geteuid() != 0 {
		return nil
	} else if uid := info.Sys().(*syscall.Stat_t).Uid; uid != 0 {
		return fmt.Errorf("%s belongs to another user, who could not read what root writes there; run this command as that user, with: sudo -u '#%d'", df.home.Data, uid)
	}
	return nil
}

// Occupy claims the data folder for a gateway until exit, and opens the store.
// First it completes what a restore or a rotation has left to do.
func (df DataFolder) Occupy(ctx context.Context, log *slog.Logger) (records *store.Store, err error) {
	if err := df.Make(); err != nil {
		return nil, err
	}
	if _, err = df.lock(); err == nil {
		err = df.home.Restore().Finish(ctx)
	}
	if err == nil {
		if err := df.home.KeyFiles().Retire(ctx); err != nil {
			log.Warn("a rotation of the master key is not finished", "error", err)
		}
		records, err = df.openOrCreate(ctx)
	}
	if errors.Is(err, store.ErrLocked) {
		return nil, fmt.Errorf("another gateway is already using the data folder %s or its store; stop that one, or give this one its own with --data", df.home.Data)
	}
	return records, err
}

// Reach returns the gateway that has the data folder to itself, or else holds that folder until release.
func (df DataFolder) Reach(ctx context.Context) (gateway *Client, release func(), err error) {
	if !exists(df.home.Data) {
		return nil, func() {}, nil
	}
	if !df.home.Shared() {
		if gateway, err = df.home.socket().connect(ctx); gateway != nil || err != nil {
			return gateway, nil, err
		}
	}
	if release, err = df.lock(); errors.Is(err, store.ErrLocked) {
		err = fmt.Errorf("the data folder %s is in use, but no gateway responds there. If a gateway is starting or stopping, try again. Use the same --store as for postern serve. A gateway of an earlier release must be stopped first", df.home.Data)
	}
	return nil, release, err
}

// lock guards the volumes even when two gateways name different stores. Replicas share it.
func (df DataFolder) lock() (release func(), err error) {
	mode := syscall.LOCK_EX
	if df.home.Shared() {
		mode = syscall.LOCK_SH
	}
	fd, err := syscall.Open(df.home.Data, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open the data folder %s: %w; run the gateway as the user who owns it", df.home.Data, err)
	}
	release = func() { _ = syscall.Close(fd) }
	// A predecessor that was killed a moment ago may still be exiting.
	for range 20 {
		if err = syscall.Flock(fd, mode|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return release, nil // some network file systems have no flock, and the store's lock remains
		}
		time.Sleep(50 * time.Millisecond)
	}
	release()
	return nil, store.ErrLocked
}

// isLocked holds the folder's lock for a moment at most, which a gateway that is starting waits out.
func isLocked(dir string) bool {
	folder, err := os.Open(dir)
	if err != nil {
		return false
	}
	defer folder.Close()
	return errors.Is(syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB), syscall.EWOULDBLOCK)
}

// OpenStore opens a store that a gateway has used, and never makes one.
func (df DataFolder) OpenStore(ctx context.Context) (*store.Store, error) {
	const advice = "use the same --data, --store and --keys as for postern serve"
	if !df.home.Shared() && exists(df.home.private(pendingDir)) {
		return nil, errors.New("a restore was interrupted; start the gateway, which finishes it")
	} else if !df.home.Shared() && !holdsData(df.home.Store) {
		return nil, fmt.Errorf("there is no store at %s; %s, and run this as the same user", df.home.Store, advice)
	}
	records, err := store.Open(ctx, df.home.Store)
	if err != nil {
		return nil, err
	}
	empty, err := store.Read(records, store.Tx.Empty)
	if err == nil && empty {
		err = errors.New("no gateway has used that store; " + advice)
	}
	if err != nil {
		return nil, errors.Join(err, records.Close())
	}
	return records, nil
}
