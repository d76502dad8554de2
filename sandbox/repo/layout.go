package repo

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/private"
)

// maxPointerFile bounds a file in which git keeps the paths of other folders.
const maxPointerFile = 1 << 20

// servedParts are the entries of a git folder that a fetch or a push uses.
var servedParts = strings.Fields("HEAD config hooks info logs objects packed-refs refs reftable shallow")

// layout follows all that git would follow from a repo's path, and fails if any of it is private.
// See gitrepository-layout(5). Paths are joined without cleaning, since ".." after a link is not what it seems.
type layout struct {
	private private.Set
	walked  map[string]bool
	stores  map[string]bool // of objects
}

// find returns the folder that holds the repo's objects and refs, or "" if there seems to be no repo.
func (l layout) find(path string) (found string, err error) {
	// git takes the first of these that it finds valid, so all are checked.
	for _, suffix := range []string{"/.git", "", ".git/.git", ".git"} {
		common, err := l.gitFolder(path + suffix)
		if err != nil {
			return "", err
		} else if found == "" {
			found = common
		}
	}
	return found, nil
}

func (l layout) gitFolder(dir string) (common string, err error) {
	text, err := l.read(dir)
	if err != nil {
		return "", err
	} else if target, ok := strings.CutPrefix(text, "gitdir: "); ok { // a linked work tree, or a submodule
		dir = relativeTo(filepath.Dir(dir), target)
	}
	if _, err := l.private.Resolve(dir + "/HEAD"); err != nil {
		return "", err
	} else if _, err := os.Lstat(dir + "/HEAD"); err != nil {
		return "", nil //nolint:nilerr // it is no git folder
	}
	if text, err = l.read(dir + "/commondir"); err != nil {
		return "", err
	}
	common = relativeTo(dir, text)
	for _, part := range servedParts {
		if err := errors.Join(l.tree(dir+"/"+part), l.tree(common+"/"+part)); err != nil {
			return "", err
		}
	}
	if err := l.alternates(common + "/objects"); err != nil {
		return "", err
	}
	return l.private.Resolve(common)
}

// tree checks a file, or a folder with all the links in it.
func (l layout) tree(path string) error {
	root, err := l.private.ResolveFolder(path)
	if root == "" || l.walked[root] {
		return err
	}
	l.walked[root] = true
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist): // git removes folders as it works
			return nil
		case errors.Is(err, fs.ErrPermission) && unix.Access(path, unix.X_OK) != nil: // git cannot enter it either
			return nil
		case err == nil && entry.Type() == fs.ModeSymlink:
			return l.tree(path)
		}
		return err
	})
}

// alternates checks the stores from which a store of objects borrows.
func (l layout) alternates(objects string) error {
	objects, err := l.private.Resolve(objects)
	if objects == "" || l.stores[objects] {
		return err
	}
	l.stores[objects] = true
	text, err := l.read(objects + "/info/alternates")
	if err != nil {
		return err
	}
	for line := range strings.SplitSeq(text, "\n") {
		if line == "" || line[0] == '#' {
			continue
		} else if line[0] == '"' {
			if line, err = strconv.Unquote(line); err != nil {
				return fmt.Errorf("%s/info/alternates has a line with bad quoting", objects)
			}
		}
		// Some versions of git clean the path before they follow it.
		for _, other := range []string{relativeTo(objects, line), filepath.Clean(relativeTo(objects, line))} {
			if err := errors.Join(l.tree(other), l.alternates(other)); err != nil {
				return err
			}
		}
	}
	return nil
}

// read returns a file's text without its last line ends, or "" if there is no such file.
func (l layout) read(path string) (string, error) {
	path, err := l.private.Resolve(path)
	if path == "" {
		return "", err
	}
	info, err := os.Stat(path)
	if err != nil || info.IsDir() {
		return "", err
	} else if !info.Mode().IsRegular() || info.Size() > maxPointerFile {
		return "", fmt.Errorf("%s is not a small, plain file", path)
	}
	data, err := os.ReadFile(path)
	return strings.TrimRight(string(data), "\r\n"), err
}

func relativeTo(dir, path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return dir + "/" + path
}
