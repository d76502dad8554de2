package control

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxPath = 4096
	// maxListing bounds the names and link targets of one page.
	maxListing = protocol.MaxEntries * (maxPath + 256)
)

// Files reads and writes files in a workspace.
type Files struct {
	keepAwake time.Duration
	connector *connector
}

type (
	// FileInfo describes a file, folder or link.
	FileInfo = protocol.FileInfo
	// FileType says which of those it is.
	FileType = protocol.FileType
	// FileChange is an event of Files.Watch.
	FileChange = protocol.FileChange
	// FileChangeKind says what happened to the file.
	FileChangeKind = protocol.ChangeKind
)

// The types of files, and the kinds of changes.
const (
	RegularFile = protocol.RegularFile
	Folder      = protocol.Folder
	Symlink     = protocol.Symlink
	OtherFile   = protocol.OtherFile

	FileWatching = protocol.Watching
	FileCreated  = protocol.Created
	FileModified = protocol.Modified
	FileRemoved  = protocol.Removed
)

// Stat describes a symbolic link itself. As in every file call, the workspace must be the actor's own,
// and is woken; a relative path starts in the checkout; and names in the answer are not safe for a terminal.
func (f *Files) Stat(ctx context.Context, actor Actor, workspace, path string) (FileInfo, error) {
	return f.describe(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Stat, Path: path}, nil)
}

// FileRange is a part of a file. A Length of zero means all the rest.
type FileRange struct {
	Path           string
	Offset, Length int64
}

// Read copies a part of a regular file to w.
func (f *Files) Read(ctx context.Context, actor Actor, workspace string, part FileRange, w io.Writer) error {
	var total int64
	return f.call(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Read, Path: part.Path, Offset: part.Offset, Limit: part.Length}, nil, func(m protocol.FileMessage) error {
		if total += int64(len(m.Data)); part.Length > 0 && total > part.Length {
			return errBadAnswer
		} else if len(m.Data) == 0 {
			return onlyDone(m)
		}
		_, err := w.Write(m.Data)
		return err
	})
}

// FileSpec is a file or folder to make.
type FileSpec struct {
	Path string
	// Mode is the old file's if zero, and else what the umask leaves.
	Mode fs.FileMode
	// Parents makes the folders that are missing.
	Parents bool
	// Append is for Write.
	Append bool
}

// Write replaces a file in one step, and only once content has reached its EOF.
func (f *Files) Write(ctx context.Context, actor Actor, workspace string, spec FileSpec, content io.Reader) (FileInfo, error) {
	return f.describe(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Write, Path: spec.Path, Mode: spec.Mode, Recursive: spec.Parents, Append: spec.Append}, content)
}

// MakeFolder succeeds for an existing folder only with Parents.
func (f *Files) MakeFolder(ctx context.Context, actor Actor, workspace string, spec FileSpec) (FileInfo, error) {
	return f.describe(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Mkdir, Path: spec.Path, Mode: spec.Mode, Recursive: spec.Parents}, nil)
}

// FolderPage asks for up to Size entries whose names sort after After.
type FolderPage struct {
	Path, After string
	Size        int
}

// List returns a page of a folder by name, and the After of the next one if there is one.
func (f *Files) List(ctx context.Context, actor Actor, workspace string, page FolderPage) (entries []FileInfo, next string, err error) {
	limit, size := min(cmp.Or(page.Size, protocol.MaxEntries), protocol.MaxEntries), 0
	err = f.call(ctx, actor, workspace, protocol.FileRequest{Op: protocol.List, Path: page.Path, After: page.After, Limit: int64(limit)}, nil, func(m protocol.FileMessage) error {
		if next = m.Next; m.Info == nil {
			return onlyDone(m)
		}
		if entries, size = append(entries, *m.Info), size+len(m.Info.Name)+len(m.Info.Target); len(entries) > limit || size > maxListing {
			return errBadAnswer
		}
		return nil
	})
	return entries, next, err
}

// Remove removes a file, a link or an empty folder; with recursive, any folder but the checkout and home.
func (f *Files) Remove(ctx context.Context, actor Actor, workspace, path string, recursive bool) error {
	return f.call(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Remove, Path: path, Recursive: recursive}, nil, onlyDone)
}

// Renaming moves From to To, which must not exist unless Overwrite is set.
type Renaming struct {
	From, To  string
	Overwrite bool
}

// Rename renames a file or folder within one file system.
func (f *Files) Rename(ctx context.Context, actor Actor, workspace string, r Renaming) error {
	return f.call(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Rename, Path: r.From, To: r.To, Overwrite: r.Overwrite}, nil, onlyDone)
}

// FileWatch names a file, or a folder and optionally all below it.
type FileWatch struct {
	Path      string
	Recursive bool
}

// Watch sends FileWatching once the watch is in place, and then each change.
func (f *Files) Watch(ctx context.Context, actor Actor, workspace string, watch FileWatch, send func(FileChange) error) error {
	return f.call(ctx, actor, workspace, protocol.FileRequest{Op: protocol.Watch, Path: watch.Path, Recursive: watch.Recursive}, nil, func(m protocol.FileMessage) error {
		if m.Change == nil {
			return onlyDone(m)
		}
		return send(*m.Change)
	})
}
