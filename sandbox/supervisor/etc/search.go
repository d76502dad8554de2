//go:build linux

package etc

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// maxListed bounds what is looked at in one folder.
	maxListed = 256
	tailSize  = 8 << 10
	readFlags = unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOCTTY
)

// PathOf leads to an open file itself, whatever has become of its name.
func PathOf(file *os.File) string { return fmt.Sprint("/proc/self/fd/", file.Fd()) }

// resolve returns the path that has no links, or nothing if there is no such file.
func (i Image) resolve(path string) (string, fs.FileInfo) {
	file, err := i.Open(path, unix.O_PATH)
	if err != nil {
		return "", nil
	}
	defer file.Close()
	info, statErr := file.Stat()
	root, rootErr := os.Readlink(PathOf(i.Root))
	target, err := os.Readlink(PathOf(file))
	target, within := strings.CutPrefix(target+"/", strings.TrimSuffix(root, "/")+"/")
	if !within || errors.Join(statErr, rootErr, err) != nil {
		return "", nil
	}
	return filepath.Clean("/" + target), info
}

// place is like resolve for a path whose end need not exist.
func (i Image) place(path string) string {
	if resolved, _ := i.resolve(path); resolved != "" {
		return resolved
	} else if path == "/" {
		return path
	}
	return filepath.Join(i.place(filepath.Dir(path)), filepath.Base(path))
}

// existing resolves paths, and returns each file once.
func (i Image) existing(paths []string) (found []string) {
	for _, path := range paths {
		if resolved, _ := i.resolve(path); resolved != "" && !slices.Contains(found, resolved) {
			found = append(found, resolved)
		}
	}
	return found
}

func (i Image) list(folders []string) (paths []string) {
	for _, folder := range folders {
		if dir, err := i.Open(folder, unix.O_RDONLY|unix.O_DIRECTORY); err == nil {
			names, _ := dir.Readdirnames(maxListed)
			_ = dir.Close()
			slices.Sort(names)
			for _, name := range names {
				paths = append(paths, filepath.Join(folder, name))
			}
		}
	}
	return paths
}

func (i Image) read(path string) (string, error) { return read(i.Open(path, readFlags)) }

// has reports whether the file's text, or the link's destination, is there already.
func (i Image) has(f File) bool {
	if f.Mode&fs.ModeSymlink == 0 {
		text, _ := i.read(f.Path)
		return text == f.Text
	}
	link, err := i.Open(f.Path, unix.O_PATH|unix.O_NOFOLLOW)
	if err != nil {
		return false
	}
	defer link.Close()
	destination := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(int(link.Fd()), "", destination)
	return err == nil && string(destination[:n]) == f.Text
}

// readUnless returns only the end of a file if that is enough. A store has what was added there, and a start is spared reading the rest.
func (i Image) readUnless(path string, enough func([]byte) bool) ([]byte, error) {
	file, err := i.Open(path, readFlags)
	if err == nil {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > tailSize {
			tail := make([]byte, tailSize)
			if _, err := file.ReadAt(tail, info.Size()-tailSize); err == nil && enough(tail) {
				return tail, file.Close()
			}
		}
	}
	return readBytes(file, err)
}

// edit returns the files that are not done, and for which change has a new text.
func (i Image) edit(paths []string, done func([]byte) bool, change func([]byte) []byte) (files []File) {
	for _, path := range paths {
		data, _ := i.readUnless(path, done)
		if done(data) {
			continue
		}
		if changed := change(data); changed != nil {
			_, info := i.resolve(path)
			files = append(files, File{Path: path, Text: string(changed), Like: info})
		}
	}
	return files
}

// withFolders puts the image's folders before the files in them. In an overlay, a folder hides the owner and mode of those below it.
func (i Image) withFolders(files []File) (all []File) {
	fits := map[string]bool{"/": true}
	var addFolder func(path string) bool
	addFolder = func(path string) bool {
		if _, seen := fits[path]; !seen {
			resolved, info := i.resolve(path)
			fits[path] = addFolder(filepath.Dir(path)) && (info == nil || info.IsDir() && resolved == path)
			if fits[path] {
				all = append(all, File{Path: path, Mode: fs.ModeDir, Like: info})
			}
		}
		return fits[path]
	}
	for _, file := range files {
		if addFolder(filepath.Dir(file.Path)) {
			all = append(all, file)
		}
	}
	return all
}

// Put changes a tree that is in use. Its readers see the old file or the new one, and a folder that exists stays as it is.
func (i Image) Put(f File) error {
	return i.inFolderOf(f.Path, func(folder, name string) error {
		if f.Path = name; f.Mode.IsDir() {
			if _, err := os.Lstat(filepath.Join(folder, name)); err == nil {
				return nil
			}
			return f.Write(folder)
		}
		f.Path = ".postern-" + rand.Text()
		temp := filepath.Join(folder, f.Path)
		defer os.Remove(temp)
		if err := f.Write(folder); err != nil {
			return err
		}
		return os.Rename(temp, filepath.Join(folder, name))
	})
}

func (i Image) remove(path string) error {
	return i.inFolderOf(path, func(folder, name string) error { return os.Remove(filepath.Join(folder, name)) })
}

func (i Image) inFolderOf(path string, do func(folder, name string) error) error {
	folder, err := i.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY)
	if err == nil {
		defer folder.Close()
		err = do(PathOf(folder), filepath.Base(path))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
