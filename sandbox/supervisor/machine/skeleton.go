//go:build linux

package machine

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// A skeleton is the image of a machine that has the host's tools, less their folders. Unlike those, /etc is copied piece
// by piece, because it also holds tokens in files that everyone may read.
type skeleton struct {
	dir    string
	hidden []string
}

const (
	dpkgDatabase = "/var/lib/dpkg"
	maxCopied    = 16 << 20 // of one file
)

// machineFiles are what root's tools need of the host, besides the files that packages brought.
var machineFiles = strings.Fields(`/etc/apt/sources.list /etc/apt/sources.list.d /etc/apt/trusted.gpg.d /etc/apt/keyrings /etc/apt/preferences.d
	/etc/pam.d /etc/login.defs /etc/ca-certificates.conf /etc/locale.gen /etc/default/locale /var/lib/apt/extended_states /var/lib/pam /var/lib/ucf`)

// emptyFolders are what a new Debian has.
var emptyFolders = map[string]uint32{
	"/tmp": 0o1777, "/var/tmp": 0o1777, "/root": 0o700, "/home": 0o755, "/srv": 0o755, "/mnt": 0o755, "/media": 0o755, "/opt": 0o755, "/run": 0o755,
	"/dev": 0o755, "/proc": 0o755, "/sys": 0o755, "/workspace": 0o755, ownDir: 0o755, "/var/mail": 0o755, "/var/backups": 0o755, "/var/local": 0o755,
	"/var/lib/apt/lists/partial": 0o700, "/var/cache/apt/archives/partial": 0o700, "/etc/apt/apt.conf.d": 0o755, "/etc/apt/preferences.d": 0o755,
	"/etc/apt/sources.list.d": 0o755,
}

var urlWithPassword = regexp.MustCompile(`://[^/\s]*@`)

// useSkeleton returns a skeleton with copies of paths, and keeps it from being removed while this process lives.
func useSkeleton(config jailproto.Config, paths []string) (string, error) {
	paths = slices.Concat(paths, machineFiles)
	version := sha256.New()
	_, _ = fmt.Fprintln(version, config.Machine.Generation, config.Hidden)
	for _, path := range slices.Concat(paths, []string{dpkgDatabase + "/status", "/etc/ssl/certs/ca-certificates.crt"}) {
		if info, err := os.Lstat(path); err == nil {
			_, _ = fmt.Fprintln(version, path, info.ModTime().UnixNano())
		}
	}
	all := config.Machine.Skeletons
	dir := filepath.Join(all, fmt.Sprintf("%.12x", version.Sum(nil)))
	if err := os.MkdirAll(all, 0o700); err != nil {
		return "", err
	}
	turn, err := lock(all, unix.LOCK_EX)
	if err != nil {
		return "", err
	}
	defer unix.Close(turn)
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		removeUnused(all)
		partial := filepath.Join(all, "partial")
		if err := (skeleton{partial, config.Hidden}).build(paths); err != nil {
			return "", err
		}
		if err := os.Rename(partial, dir); err != nil {
			return "", err
		}
	}
	_, err = lock(dir, unix.LOCK_SH)
	return dir, err
}

func lock(dir string, how int) (fd int, err error) {
	if fd, err = unix.Open(dir, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0); err != nil {
		return 0, err
	}
	if err := unix.Flock(fd, how); err != nil {
		return 0, errors.Join(err, unix.Close(fd))
	}
	return fd, nil
}

func removeUnused(all string) {
	entries, _ := os.ReadDir(all)
	for _, entry := range entries {
		dir := filepath.Join(all, entry.Name())
		if fd, err := lock(dir, unix.LOCK_EX|unix.LOCK_NB); err == nil {
			_, _ = os.RemoveAll(dir), unix.Close(fd)
		}
	}
}

func (s skeleton) build(paths []string) error {
	return asFileOwner(jailproto.ImageIDs, func() error {
		var err error
		for path, mode := range emptyFolders {
			err = errors.Join(err, os.MkdirAll(s.dir+path, 0o755), unix.Chmod(s.dir+path, mode))
		}
		for _, path := range paths {
			if isReachable(path) {
				err = errors.Join(err, s.copyTree(path))
			}
		}
		return errors.Join(err, s.copyPackagedFiles(), s.copyServiceFolders(), s.copyAccounts("/etc/passwd"), s.copyAccounts("/etc/group"),
			os.Symlink("/run", s.dir+"/var/run"), os.Symlink("/run/lock", s.dir+"/var/lock"),
			os.WriteFile(s.dir+"/etc/sudoers", []byte(sudoers), 0o440))
	})
}

const sudoers = `Defaults env_reset
Defaults secure_path="/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
root ALL=(ALL:ALL) ALL
%sudo ALL=(ALL:ALL) ALL
#includedir /etc/sudoers.d
`

func (s skeleton) copyTree(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		if err != nil || !isPublic(info) || within(path, s.hidden) {
			if entry != nil && entry.IsDir() {
				return filepath.SkipDir
			}
			return nil
		}
		if path == root || info.IsDir() {
			err = os.MkdirAll(filepath.Dir(s.dir+path), 0o755)
		}
		switch {
		case err != nil:
		case info.IsDir():
			err = os.Mkdir(s.dir+path, 0o755)
		case info.Mode()&fs.ModeSymlink != 0:
			destination, _ := os.Readlink(path)
			err = os.Symlink(destination, s.dir+path)
		case info.Mode().IsRegular() && info.Size() <= maxCopied:
			if text, readErr := os.ReadFile(path); readErr == nil && (!strings.HasPrefix(path, "/etc/apt/") || !urlWithPassword.Match(text)) {
				err = os.WriteFile(s.dir+path, text, info.Mode().Perm())
			}
		}
		if errors.Is(err, fs.ErrExist) {
			return nil
		}
		return err
	})
}

// copyPackagedFiles copies the configuration files that are as their Debian packages brought them, and so hold no secret.
func (s skeleton) copyPackagedFiles() (err error) {
	status, _ := os.ReadFile(dpkgDatabase + "/status")
	for line := range bytes.Lines(status) {
		if !bytes.HasPrefix(line, []byte(" /etc/")) {
			continue
		}
		fields := strings.Fields(string(line))
		if info, statErr := os.Lstat(fields[0]); statErr != nil || len(fields) != 2 || !info.Mode().IsRegular() || !isReachable(fields[0]) {
			continue
		}
		if text, _ := os.ReadFile(fields[0]); fmt.Sprintf("%x", md5.Sum(text)) == fields[1] {
			err = errors.Join(err, s.copyTree(fields[0]))
		}
	}
	return err
}

// copyServiceFolders gives each installed service its folders under /var, empty.
func (s skeleton) copyServiceFolders() (err error) {
	for _, parent := range []string{"/var/lib", "/var/log", "/var/cache", "/var/spool"} {
		entries, _ := os.ReadDir(parent)
		for _, entry := range entries {
			path := filepath.Join(parent, entry.Name())
			info, infoErr := entry.Info()
			if infoErr != nil || !info.IsDir() || within(path, s.hidden) {
				continue
			}
			if stat := info.Sys().(*syscall.Stat_t); isSystemID(int(stat.Uid)) && isSystemID(int(stat.Gid)) {
				err = errors.Join(err, os.MkdirAll(s.dir+path, 0o755),
					os.Chown(s.dir+path, jailproto.ImageIDs+int(stat.Uid), jailproto.ImageIDs+int(stat.Gid)), unix.Chmod(s.dir+path, stat.Mode&0o3777))
			}
		}
	}
	return err
}

// copyAccounts keeps the accounts that own the tools' files, and nothing about people.
func (s skeleton) copyAccounts(path string) error {
	text, _ := os.ReadFile(path)
	var kept strings.Builder
	for line := range strings.Lines(string(text)) {
		fields := strings.Split(strings.TrimSpace(line), ":")
		if len(fields) < 4 {
			continue
		}
		if id, err := strconv.Atoi(fields[2]); err == nil && isSystemID(id) {
			if fields[1] = "x"; len(fields) == 4 {
				fields[3] = "" // a group's members
			}
			kept.WriteString(strings.Join(fields, ":") + "\n")
		}
	}
	return os.WriteFile(s.dir+path, []byte(kept.String()), 0o644)
}

func isSystemID(id int) bool { return id >= 0 && id < jailproto.UID || id == 65534 }

// isPublic reports whether every user of the host may read a file, or list and enter a folder.
func isPublic(info fs.FileInfo) bool {
	return info.Mode()&0o004 != 0 && (!info.IsDir() || info.Mode()&0o001 != 0)
}

// isReachable reports whether every user of the host may enter the folders above path.
func isReachable(path string) bool {
	for parent := range parents(strings.TrimPrefix(path, "/")) {
		if info, err := os.Stat("/" + parent); err != nil || info.Mode()&0o001 == 0 {
			return false
		}
	}
	return true
}
