//go:build linux

// Package landlock applies a policy's filesystem_policy to a thread, and to all that it starts.
package landlock

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	call "github.com/landlock-lsm/go-landlock/landlock/syscall"
	"golang.org/x/sys/unix"
)

// The rights of Landlock's version 3.
const (
	read   = call.AccessFSExecute | call.AccessFSReadFile | call.AccessFSReadDir
	all    = call.AccessFSTruncate<<1 - 1
	ofFile = call.AccessFSExecute | call.AccessFSReadFile | call.AccessFSWriteFile | call.AccessFSTruncate
)

// maxLinks is Linux's limit for one path.
const maxLinks = 40

// Rules list the only paths that may be used.
type Rules struct {
	ReadOnly, ReadWrite []string
	// Layer shows what has been changed in the root file system, in a sandbox that has root.
	Layer string `json:",omitempty"`
}

// Supported is false below version 3, where a file outside the rules could still be truncated.
func Supported() bool {
	version, err := call.LandlockGetABIVersion()
	return err == nil && version >= 3
}

// Restrict needs CAP_SYS_ADMIN or no_new_privs. It skips a path that is missing, or leads through a link that was made in the sandbox.
func (r Rules) Restrict() error {
	ruleset, err := call.LandlockCreateRuleset(&call.RulesetAttr{HandledAccessFS: all}, 0)
	if err != nil {
		return err
	}
	defer unix.Close(ruleset)
	for rights, paths := range map[uint64][]string{read: r.ReadOnly, all: r.ReadWrite} {
		for _, path := range paths {
			if err := r.grant(ruleset, path, rights); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
		}
	}
	return call.LandlockRestrictSelf(ruleset, 0)
}

func (r Rules) grant(ruleset int, path string, rights uint64) error {
	fd, stat, found := r.open(path)
	if !found {
		return nil
	}
	defer unix.Close(fd)
	if stat.Mode&unix.S_IFMT != unix.S_IFDIR {
		rights &= ofFile
	}
	return call.LandlockAddPathBeneathRule(ruleset, &call.PathBeneathAttr{ParentFd: fd, AllowedAccess: rights}, 0)
}

// open follows links itself, and the kernel none, so that no process can swap one in meanwhile.
func (r Rules) open(path string) (fd int, stat unix.Stat_t, found bool) {
	how := &unix.OpenHow{Flags: unix.O_PATH | unix.O_NOFOLLOW | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS}
	resolved, rest := "/", strings.Split(path, "/")
	for links := 0; links <= maxLinks; {
		next := filepath.Join(resolved, rest[0])
		fd, err := unix.Openat2(unix.AT_FDCWD, next, how)
		if err != nil {
			break
		}
		err = unix.Fstat(fd, &stat)
		isLink := stat.Mode&unix.S_IFMT == unix.S_IFLNK
		if rest = rest[1:]; err == nil && !isLink && len(rest) == 0 {
			return fd, stat, true
		}
		if err == nil && isLink {
			var target string
			if target, err = r.readLink(fd, next, stat); filepath.IsAbs(target) {
				resolved = "/"
			}
			links, rest = links+1, append(strings.Split(target, "/"), rest...)
		} else {
			resolved = next
		}
		if errors.Join(err, unix.Close(fd)) != nil {
			break
		}
	}
	return 0, stat, false
}

// readLink refuses a link that a process in the sandbox may have made. That could point anywhere, and so widen the rules of the next one.
func (r Rules) readLink(fd int, path string, stat unix.Stat_t) (string, error) {
	var mount unix.Statfs_t
	if err := unix.Fstatfs(fd, &mount); err != nil {
		return "", err
	}
	var given bool
	switch {
	case mount.Flags&unix.ST_RDONLY != 0 && (r.Layer == "" || !strings.HasPrefix(path, r.Layer+"/")), mount.Type == unix.PROC_SUPER_MAGIC:
		given = true
	case r.Layer == "":
		given = int(stat.Uid) != unix.Getuid()
	case mount.Type == unix.OVERLAYFS_SUPER_MAGIC:
		// Root can give a link any owner. The image's are those that the layer lacks, and that are still in their place after that was seen.
		var now unix.Stat_t
		given = errors.Is(unix.Lstat(r.Layer+path, &now), unix.ENOENT) && unix.Lstat(path, &now) == nil && now.Ino == stat.Ino && now.Dev == stat.Dev
	}
	if !given {
		return "", unix.ELOOP
	}
	target := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(fd, "", target)
	return string(target[:max(n, 0)]), err
}
