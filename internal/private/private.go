// Package private knows the paths of the gateway's machine that no user may reach, under every name that they have there.
package private

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
)

// maxLinks is Linux's limit on the symbolic links in one path.
const maxLinks = 40

// ErrPrivate is for a path that leads to or through a private one.
var ErrPrivate = errors.New("the path is private to the gateway")

// Set describes the machine at one moment. Links and mounts change, so make one for each decision.
type Set struct {
	// Paths are absolute, exist, and have no symbolic link in them.
	Paths []string
	// barred has the files of Paths, and each /proc: its links lead into sandboxes, and differ by who follows them.
	barred []fs.FileInfo
}

// Scan finds the roots that exist, what links directly in them lead to, and wherever else a part of those is mounted.
func Scan(roots ...string) Set {
	table, _ := os.ReadFile("/proc/self/mountinfo") // only Linux has one
	return scan(parseMounts(string(table)), roots)
}

func scan(mounts []mount, roots []string) (s Set) {
	for _, root := range roots {
		s.add(root)
		entries, _ := os.ReadDir(root)
		for _, entry := range entries {
			if entry.Type() == fs.ModeSymlink { // such as volumes that were moved to a larger disk
				s.add(filepath.Join(root, entry.Name()))
			}
		}
	}
	for _, path := range slices.Clone(s.Paths) {
		for alias, original := range aliases(mounts, path) {
			if sameFile(alias, original) { // else a later mount covers one of them
				s.add(alias)
			}
		}
	}
	for _, m := range mounts {
		if m.kind != "proc" {
			continue
		} else if info, err := os.Stat(m.point); err == nil {
			s.barred = append(s.barred, info)
		}
	}
	return s
}

func (s *Set) add(path string) {
	info, err := os.Stat(path)
	if err == nil {
		path, err = filepath.Abs(path)
	}
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	if err == nil && !slices.Contains(s.Paths, path) {
		s.Paths, s.barred = append(s.Paths, path), append(s.barred, info)
	}
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// Resolve follows an absolute path as the kernel would, and fails with ErrPrivate at the first step onto
// something private. So its answer tells nothing of what is in there. It returns "" if the path leads nowhere.
func (s Set) Resolve(path string) (string, error) {
	at, rest := "/", strings.Split(path, "/")
	for links := 0; len(rest) > 0; {
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		info, err := os.Lstat(next)
		switch {
		case errors.Is(err, fs.ErrNotExist), errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.ENOTDIR):
			return "", nil
		case err != nil:
			return "", err
		case slices.ContainsFunc(s.barred, func(other fs.FileInfo) bool { return os.SameFile(info, other) }):
			return "", ErrPrivate
		case info.Mode().Type() != fs.ModeSymlink:
			at = next
			continue
		}
		target, err := os.Readlink(next)
		if links++; err != nil || links > maxLinks {
			return "", errors.Join(err, syscall.ELOOP)
		} else if filepath.IsAbs(target) {
			at = "/"
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return at, nil
}

// Has reports whether Resolve refuses path.
func (s Set) Has(path string) bool {
	_, err := s.Resolve(path)
	return err != nil
}

// ResolveFolder is Resolve for a folder of which all will be read, so that it must hold nothing private either.
func (s Set) ResolveFolder(path string) (string, error) {
	dir, err := s.Resolve(path)
	if dir != "" && slices.ContainsFunc(s.Paths, func(inner string) bool { _, ok := below(dir, inner); return ok }) {
		return "", ErrPrivate
	}
	return dir, err
}

// below returns what path has after dir, if it is dir or lies in it.
func below(dir, path string) (rest string, ok bool) {
	return strings.CutPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}
