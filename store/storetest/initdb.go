//go:build linux

package storetest

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// template is the output of this process's only initdb. It is kept in memory, so that nothing outlives the tests.
var template struct {
	once  sync.Once
	files []dataFile // a folder comes before what it contains
	err   error
}

type dataFile struct {
	path    string
	isDir   bool
	content []byte
}

// createData fills the server's data folder: the first one by initdb, and later ones with a copy of that.
func (s *Server) createData() error {
	first := false
	template.once.Do(func() {
		first = true
		template.files, template.err = s.initdb()
	})
	if first || template.err != nil {
		return template.err
	}
	for _, file := range template.files {
		path := filepath.Join(s.dir, file.path)
		var err error
		if file.isDir {
			err = os.Mkdir(path, 0o700)
		} else {
			err = os.WriteFile(path, file.content, 0o600)
		}
		if err == nil && s.otherCredential != nil {
			err = os.Chown(path, nobody, nobody)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) initdb() (files []dataFile, err error) {
	if err := os.WriteFile(filepath.Join(s.dir, "password"), []byte(Password), 0o644); err != nil {
		return nil, err
	}
	if out, err := s.command("initdb", "--pgdata=data", "--username=postern", "--pwfile=password", "--no-sync", "--locale=C", "--encoding=UTF8").CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	dir := os.DirFS(s.dir)
	err = fs.WalkDir(dir, "data", func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		file := dataFile{path: path, isDir: entry.IsDir()}
		if !file.isDir {
			file.content, err = fs.ReadFile(dir, path)
		}
		files = append(files, file)
		return err
	})
	return files, err
}
