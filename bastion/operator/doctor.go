package operator

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/store"
)

// Below minSpace snapshots are refused, and a sandbox's first clone can take the rest.
const minSpace, recommendedSpace = 256 << 20, 2 << 30

// FolderState is what later checks need to know of the data folder.
type FolderState struct {
	Writable string // the folder, or the nearest one above it that exists; empty if this user cannot write to it
	InUse    bool   // by a gateway
}

// CheckStore finds what would keep a gateway from opening its store and keys, and changes neither.
func CheckStore(ctx context.Context, h Home, report checkup.Report) {
	const check = "store"
	if h.Restore().Pending() {
		report.Skip(check, "a restore was interrupted; the gateway finishes it when it starts")
		return
	}
	used := false
	err := store.Inspect(ctx, h.Store, func(tx store.Tx) error {
		empty, err := tx.Empty()
		if used = !empty; err != nil || empty {
			return err
		} else if err := h.KeyFiles().requireMasterKey(tx); err != nil {
			return err
		}
		_, _, err = h.KeyFiles().readRings(tx)
		return err
	})
	if err == nil && !h.Shared() {
		err = h.Folder().requireStore()
	}
	switch {
	case errors.Is(err, store.ErrLocked):
		report.Skip(check, "a gateway has it open, and checked it when it started")
	case used:
		report.Require(check, err, "it is intact, and the keys match it")
	default:
		report.Require(check, err, "it is empty")
	}
}

// CheckFolder checks the data folder and its disk.
func CheckFolder(h Home, report checkup.Report) (state FolderState) {
	dir := h.Data
	const check, orOther = "data folder", "or name another folder with --data"
	nearest := dir
	info, err := os.Stat(nearest)
	for errors.Is(err, fs.ErrNotExist) && nearest != filepath.Dir(nearest) {
		nearest = filepath.Dir(nearest)
		info, err = os.Stat(nearest)
	}
	if err == nil && !info.IsDir() {
		err = syscall.ENOTDIR
	} else if err == nil {
		err = unix.Access(nearest, unix.W_OK|unix.X_OK)
	}
	if err != nil {
		report.Fail(check, "this user cannot write to %s (%s); run the gateway as its owner, %s", nearest, err, orOther)
		return state
	}
	defer checkSpace(nearest, report)
	if state.Writable = nearest; nearest != dir {
		report.Pass(check, "%s can be created", dir)
		return state
	}
	state.InUse = isLocked(dir)
	switch closed, owner := unreadableEntry(dir), info.Sys().(*syscall.Stat_t).Uid; {
	case closed != "":
		report.Fail(check, "this user cannot read %s, perhaps because the gateway once ran as root; fix its owner with chown, %s", closed, orOther)
	case info.Mode()&0o002 != 0:
		report.Warn(check, "every user can replace the files in %s; run chmod 700 on it", dir)
	case int(owner) != os.Geteuid():
		report.Warn(check, "%s belongs to uid %d; if the gateway runs as that user, run doctor as that user too", dir, owner)
	case state.InUse:
		report.Pass(check, "%s, on which a gateway is running", dir)
	default:
		report.Pass(check, "%s", dir)
	}
	return state
}

// unreadableEntry names something directly in dir that this user may not read. A key may be mounted read-only.
func unreadableEntry(dir string) string {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return dir
	}
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); entry.Name() != "lost+found" && errors.Is(unix.Access(path, unix.R_OK), os.ErrPermission) {
			return path
		}
	}
	return ""
}

func checkSpace(dir string, report checkup.Report) {
	const check, remedy = "disk", "make room, or name a folder on another disk with --data"
	var disk unix.Statfs_t
	err := unix.Statfs(dir, &disk)
	switch free := disk.Bavail * uint64(disk.Bsize); {
	case err != nil:
		report.Skip(check, "%s", err)
	case free < minSpace:
		report.Fail(check, "only %d MiB are free at %s; %s", free>>20, dir, remedy)
	case disk.Files > 0 && disk.Ffree < 1000: // some file systems count none
		report.Fail(check, "there is room for only %d more files at %s; %s", disk.Ffree, dir, remedy)
	case free < recommendedSpace:
		report.Warn(check, "only %d MiB are free at %s, for all volumes, images and snapshots; %s", free>>20, dir, remedy)
	default:
		report.Pass(check, "%d GiB are free", free>>30)
	}
}
