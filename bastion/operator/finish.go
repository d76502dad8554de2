package operator

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

var errRestoring = errors.New("another restore is in progress; wait for it to finish")

// lock guards the staged and the pending folder, until the file is closed.
func (rs Restore) lock(wait bool) (*os.File, error) {
	folder, err := os.Open(rs.home.private())
	if err != nil {
		return nil, err
	}
	how := syscall.LOCK_EX | syscall.LOCK_NB
	if wait {
		how = syscall.LOCK_EX
	}
	// Some network file systems have no flock.
	if err := syscall.Flock(int(folder.Fd()), how); errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, errors.Join(errRestoring, folder.Close())
	}
	return folder, nil
}

// Pending reports whether a restore may be committed, and still has to be finished.
func (rs Restore) Pending() bool { return exists(rs.home.private(pendingDir)) }

// Finish completes a restore that was committed, and clears away one that was not.
// The caller holds the data folder, and has the store closed.
func (rs Restore) Finish(ctx context.Context) error {
	pending := rs.Pending()
	if !pending && !exists(rs.home.private(stagedDir)) && !exists(rs.stagedVolumes()) {
		return nil
	}
	lock, err := rs.lock(pending)
	if err != nil && !pending {
		return nil // it is still being staged, or this user may not access it
	} else if err == nil {
		defer lock.Close()
		err = rs.install(ctx)
	}
	if err != nil {
		return fmt.Errorf("a restore is not finished: %w; fix the problem, and the gateway will finish the restore when it starts", err)
	}
	_ = rs.discard() // only takes up room, and is tried again
	return nil
}

func (rs Restore) install(ctx context.Context) error {
	dir := rs.home.private(pendingDir)
	if !exists(dir) {
		return nil
	}
	p, err := readPlan(dir)
	if err != nil {
		return err
	}
	committed, err := rs.committed(ctx, p)
	if err == nil && committed {
		state, volumes := rs.moves(dir, p)
		for _, m := range slices.Concat(volumes, state) {
			err = errors.Join(err, m.run(p.Suffix))
		}
		for _, file := range p.Snapshots { // one that is there has the same content, or is damaged
			err = errors.Join(err, move{filepath.Join(dir, snapshotMember(file)), filepath.Join(rs.home.Snapshots, file)}.run(""))
		}
	}
	if err != nil {
		return err
	}
	return errors.Join(removeTree(rs.home.private(stagedDir)), rename(dir, rs.home.private(stagedDir)))
}

func (rs Restore) committed(ctx context.Context, p plan) (bool, error) {
	if !rs.home.Shared() {
		return true, nil
	}
	records, err := store.Open(ctx, rs.home.Store)
	if err != nil {
		return false, err
	}
	defer records.Close()
	master, err := store.Read(records, store.Tx.Master)
	return master.Epoch == p.Master.Epoch, err
}

// run can be repeated after a crash at any point. With a suffix, it keeps what it replaces.
func (m move) run(suffix string) error {
	if !exists(m.from) {
		return nil
	}
	to := resolve(m.to)
	if err := os.MkdirAll(filepath.Dir(to), 0o700); err != nil {
		return err
	}
	if suffix != "" && exists(to) {
		kept := to + suffix
		for exists(kept) {
			kept += "+"
		}
		if err := os.Rename(to, kept); err != nil {
			return err
		}
	}
	err := rename(m.from, to)
	if errors.Is(err, syscall.EXDEV) {
		if err = keys.WriteFile(to, copyOf(m.from)); err == nil {
			err = os.Remove(m.from)
		}
	}
	return err
}

// resolve follows a link that leads a file to another disk, even while the file is away.
func resolve(path string) string {
	target, err := os.Readlink(path)
	if err != nil {
		return path
	} else if !filepath.IsAbs(target) {
		return filepath.Join(filepath.Dir(path), target)
	}
	return target
}

// discard removes what is staged and not committed.
func (rs Restore) discard() error {
	if exists(rs.home.private(pendingDir)) {
		return nil
	}
	return errors.Join(removeTree(rs.stagedVolumes()), removeTree(rs.home.private(stagedDir)))
}

func removeTree(dir string) error {
	if err := os.RemoveAll(dir); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	// A volume can have folders without the write bit.
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		}
		return nil
	})
	return os.RemoveAll(dir)
}

// rename is on disk when it returns.
func rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return keys.SyncFolder(filepath.Dir(to))
}
