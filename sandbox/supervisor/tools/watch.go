//go:build linux

package tools

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/fsnotify/fsnotify"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// maxFolders bounds one watch. The kernel's own bound is shared with every editor and build tool on the node.
const maxFolders = 8192

type folderWatch struct {
	*fileCall
	watcher *fsnotify.Watcher
	folders map[string]bool
	only    string // the one file that is watched, if it is not a folder
}

// watch returns when its caller leaves, or the folder is removed.
func (c *fileCall) watch() (err error) {
	c.Path = filepath.Clean(c.Path)
	info, err := os.Stat(c.Path)
	if err != nil {
		return err
	}
	w := &folderWatch{fileCall: c, folders: map[string]bool{}}
	if w.watcher, err = fsnotify.NewWatcher(); err != nil {
		return err
	}
	defer w.watcher.Close()
	root := c.Path
	// Editors save by renaming a new file over the old one, which would end a watch on the file itself.
	if !info.IsDir() {
		w.only, root, c.Recursive = c.Path, filepath.Dir(c.Path), false
	}
	if err = w.add(root, false); err == nil {
		err = w.report(protocol.Watching, c.Path)
	}
	for reading := untilReaderCloses(os.Stdout); err == nil && w.folders[root]; {
		select {
		case <-reading.Done():
			return nil
		case event := <-w.watcher.Events:
			err = w.handle(event)
		case err = <-w.watcher.Errors:
			if errors.Is(err, fsnotify.ErrEventOverflow) {
				err = fmt.Errorf("changes came faster than they were read, and some were lost: %w", unix.ENOBUFS)
			}
		}
	}
	return err
}

func (w *folderWatch) report(kind protocol.ChangeKind, path string) error {
	return w.output.Encode(protocol.FileMessage{Change: &protocol.FileChange{Kind: kind, Path: path}})
}

func (w *folderWatch) handle(event fsnotify.Event) error {
	path, kind := filepath.Clean(event.Name), protocol.Modified
	if event.Has(fsnotify.Create) {
		kind = protocol.Created
	} else if event.Has(fsnotify.Remove | fsnotify.Rename) {
		kind = protocol.Removed
		w.forget(path)
	}
	if w.only != "" && path != w.only {
		return nil
	}
	err := w.report(kind, path)
	if info, gone := os.Lstat(path); err == nil && gone == nil && kind == protocol.Created && w.Recursive && info.IsDir() {
		return w.add(path, true)
	}
	return err
}

// forget also drops the folders below, whose watches would go on under their old names.
func (w *folderWatch) forget(path string) {
	if !w.folders[path] {
		return
	}
	for folder := range w.folders {
		if below, err := filepath.Rel(path, folder); err == nil && filepath.IsLocal(below) {
			delete(w.folders, folder)
			_ = w.watcher.Remove(folder)
		}
	}
}

// add reports what is in a new folder, since that may have come before the folder was watched.
func (w *folderWatch) add(folder string, isNew bool) error {
	if len(w.folders) >= maxFolders {
		return fmt.Errorf("a watch may cover %d folders, so watch a smaller tree: %w", maxFolders, unix.ENOBUFS)
	}
	// Landlock does not govern inotify, so a folder is watched only if it can be read.
	opened, err := os.OpenFile(folder, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err == nil {
		defer opened.Close()
		err = w.watcher.Add(folder)
	}
	if len(w.folders) > 0 && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission)) {
		return nil
	} else if err != nil {
		return err
	}
	if w.folders[folder] = true; !w.Recursive {
		return nil
	}
	entries, _ := opened.ReadDir(0)
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if isNew {
			err = w.report(protocol.Created, path)
		}
		if err == nil && entry.IsDir() {
			err = w.add(path, isNew)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
