//go:build linux

package image

import (
	"errors"
	"hash/maphash"
	"io/fs"
	"os"
	"path"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
)

const (
	maxDepth = 128
	maxSteps = 4 * maxDepth // of one look-up
	maxLinks = 40           // as in Linux
	// blockSize is what an entry takes of the disk, even if it is empty.
	blockSize  = 4096
	checkEvery = 16 << 20
)

// limits bound one image. What a later layer removes or replaces still counts.
type limits struct {
	bytes    int64
	entries  int
	reserved uint64 // bytes of the disk that are left to workspaces and the store
}

var defaultLimits = limits{bytes: 32 << 30, entries: 2_000_000, reserved: 512 << 20}

func (l limits) tooLarge() error {
	return fault.New(fault.Limit, "it unpacks to more than %d GiB; use a smaller image", l.bytes>>30)
}

// tree is the folder that layers are applied to. Names in it are relative and
// clean. os.Root is what keeps every access inside; resolve only adds the
// meaning that links will have once the folder is a sandbox's root.
type tree struct {
	root       *os.Root
	limits     limits
	keepOwners bool

	bytes, checkAt int64
	entries        int

	// made has the names that the current layer has made, which its whiteouts keep. Hashes bound its memory.
	made map[uint64]bool
	seed maphash.Seed
	// An archive lists a folder's files together, so the last look-up is kept until something is removed.
	lastAsked, lastFound string
}

func newTree(dir string, l limits, keepOwners bool) (*tree, error) {
	if err := errors.Join(os.MkdirAll(dir, 0o700), os.Chmod(dir, 0o755)); err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	t := &tree{root: root, limits: l, keepOwners: keepOwners, seed: maphash.MakeSeed()}
	return t, t.own(".", impliedFolder)
}

func (t *tree) close() { _ = t.root.Close() }

func (t *tree) spend(bytes int64, entries int) error {
	t.bytes, t.entries = t.bytes+bytes, t.entries+entries
	switch {
	case t.bytes > t.limits.bytes:
		return t.limits.tooLarge()
	case t.entries > t.limits.entries:
		return fault.New(fault.Limit, "it has more than %d files; use a smaller image", t.limits.entries)
	case t.bytes < t.checkAt:
		return nil
	}
	t.checkAt = t.bytes + checkEvery
	var disk unix.Statfs_t
	if err := unix.Statfs(t.root.Name(), &disk); err == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < t.limits.reserved {
		return errDiskFull
	}
	return nil
}

var errDiskFull = fault.New(fault.Limit, "the gateway's disk has too little room for it; ask an admin to free some, or use a smaller image")

// resolve returns a name without links for name, as if the tree were the root. The result need not exist.
func (t *tree) resolve(name string) (string, error) {
	found, rest, links := ".", strings.Split(name, "/"), 0
	for steps := 0; len(rest) > 0; steps++ {
		next := path.Join(".", path.Join("/", found, rest[0]))
		if rest = rest[1:]; steps > maxSteps || strings.Count(next, "/") >= maxDepth {
			return "", unix.ENAMETOOLONG
		}
		destination, err := t.root.Readlink(next)
		if errors.Is(err, unix.EINVAL) || errors.Is(err, fs.ErrNotExist) {
			found = next
			continue
		} else if err != nil {
			return "", err
		}
		if links++; links > maxLinks {
			return "", unix.ELOOP
		}
		if rest = append(strings.Split(destination, "/"), rest...); path.IsAbs(destination) {
			found = "."
		}
	}
	return found, nil
}

// folder resolves name, and makes what is missing of it.
func (t *tree) folder(name string) (string, error) {
	if name == t.lastAsked {
		return t.lastFound, nil
	}
	found, err := t.resolve(name)
	if err != nil {
		return "", err
	}
	dir := "."
	for part := range strings.SplitSeq(found, "/") {
		dir = path.Join(dir, part)
		if err := t.mkdir(dir); err == nil {
			if err := t.spend(blockSize, 1); err != nil {
				return "", err
			}
		} else if !errors.Is(err, fs.ErrExist) {
			return "", err
		}
		t.mark(dir)
	}
	t.lastAsked, t.lastFound = name, found
	return found, nil
}

// mkdir gives the same mode whatever the gateway's umask.
func (t *tree) mkdir(name string) error {
	if err := t.root.Mkdir(name, 0o755); err != nil {
		return err
	}
	return errors.Join(t.root.Chmod(name, 0o755), t.own(name, impliedFolder))
}

func (t *tree) mark(name string) { t.made[maphash.String(t.seed, name)] = true }

func (t *tree) remove(name string) error {
	t.lastAsked = ""
	return t.root.RemoveAll(name)
}

// whiteOut removes what the layers below have at and under name.
func (t *tree) whiteOut(name string) error {
	if !t.made[maphash.String(t.seed, name)] {
		return t.remove(name)
	}
	if info, err := t.root.Lstat(name); err != nil || !info.IsDir() {
		return nil // this layer's own
	}
	dir, err := t.root.Open(name)
	if err != nil {
		return err
	}
	children, err := dir.Readdirnames(0)
	_ = dir.Close()
	for _, child := range children {
		if err := t.whiteOut(path.Join(name, child)); err != nil {
			return err
		}
	}
	return err
}
