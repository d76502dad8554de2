package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// epoch is the time of every file. tar warns of one in 1970.
var epoch = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// tree is the content of an archive, by path.
type tree map[string]file

type file struct {
	data []byte
	mode int64
}

// add puts a file of this machine at name, or a folder's files under it, except an editor's hidden files.
func (t tree) add(name, source string) error {
	return filepath.WalkDir(source, func(at string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasPrefix(entry.Name(), ".") {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		// The builder's umask must not show.
		f := file{mode: 0o644}
		if info.Mode()&0o100 != 0 {
			f.mode = 0o755
		}
		f.data, err = os.ReadFile(at)
		t[path.Join(name, strings.TrimPrefix(at, source))] = f
		return err
	})
}

// pack makes a .tar.gz with everything under the folder top. The same tree always gives the same bytes.
func (t tree) pack(top string) ([]byte, error) {
	var archive bytes.Buffer
	compressor := gzip.NewWriter(&archive)
	w := tar.NewWriter(compressor)
	for _, name := range slices.Sorted(maps.Keys(t)) {
		f := t[name]
		if err := w.WriteHeader(&tar.Header{Name: path.Join(top, name), Mode: f.mode, Size: int64(len(f.data)), ModTime: epoch}); err != nil {
			return nil, err
		}
		if _, err := w.Write(f.data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(w.Close(), compressor.Close())
	return archive.Bytes(), err
}
