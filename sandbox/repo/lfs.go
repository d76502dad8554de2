package repo

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path"
	"regexp"
	"syscall"

	"github.com/postern-ssh/postern/internal/fault"
)

var largeFileID = regexp.MustCompile(`^[0-9a-f]{64}$`)

// largeFiles opens the folder in which git-lfs keeps the repo's files, and names one in it. No link leads out of that folder.
func (l Local) largeFiles(id string, create bool) (root *os.Root, name string, err error) {
	if !largeFileID.MatchString(id) || l.common == "" {
		return nil, "", fault.New(fault.Invalid, "that is not the id of an LFS file in a repo; ask with git-lfs")
	}
	if create {
		_ = os.Mkdir(l.common+"/lfs", 0o777) // it may exist
	}
	dir, err := l.private.ResolveFolder(l.common + "/lfs")
	if err == nil {
		root, err = os.OpenRoot(dir)
	}
	return root, path.Join("objects", id[:2], id[2:4], id), err
}

// OpenLargeFile opens a Git LFS file by its id.
func (l Local) OpenLargeFile(id string) (*os.File, error) {
	root, name, err := l.largeFiles(id, false)
	var file *os.File
	if err == nil {
		defer root.Close()
		file, err = root.OpenFile(name, os.O_RDONLY|syscall.O_NONBLOCK, 0) // a FIFO would wait for a writer
	}
	if err != nil {
		return nil, fault.Wrap(err, fault.NotFound, "the repo on the gateway's machine lacks this file; an admin can run git lfs fetch --all there")
	}
	return file, nil
}

// PutLargeFile stores a Git LFS file, if content is what id says.
func (l Local) PutLargeFile(id string, content io.Reader) (err error) {
	defer func() {
		if err != nil && fault.KindOf(err) == fault.Internal {
			err = fault.Wrap(err, fault.Unavailable, "the gateway could not store an LFS file in %s; push again, and if that fails ask an admin to check the repo's folder lfs", l.path)
		}
	}()
	root, name, err := l.largeFiles(id, true)
	if err != nil {
		return err
	}
	defer root.Close()
	temp := "tmp/" + rand.Text()
	if err := root.MkdirAll("tmp", 0o777); err != nil {
		return err
	}
	file, err := root.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	defer func() { _ = root.Remove(temp) }()
	hash := sha256.New()
	_, err = io.Copy(io.MultiWriter(file, hash), content)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	} else if hex.EncodeToString(hash.Sum(nil)) != id {
		return fault.New(fault.Invalid, "the LFS file does not match its id, or is larger than a push may be; check it with git lfs fsck")
	}
	if err := root.MkdirAll(path.Dir(name), 0o777); err != nil {
		return err
	}
	return root.Rename(temp, name)
}
