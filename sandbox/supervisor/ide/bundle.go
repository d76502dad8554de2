//go:build linux

package ide

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func bundles(home string) string { return filepath.Join(home, ".cache/postern/ide") }

// Install unpacks a bundle in place of any earlier one. It gets its name only once it is whole.
func Install(home string, in io.Reader) protocol.IDEStatus {
	input := bufio.NewReaderSize(in, 256<<10)
	name, err := input.ReadString('\n')
	partial := filepath.Join(bundles(home), "partial")
	if err == nil {
		err = errors.Join(os.RemoveAll(bundles(home)), os.MkdirAll(partial, 0o755))
	}
	if err == nil {
		err = unpack(partial, input)
	}
	if err == nil {
		err = os.Rename(partial, filepath.Join(bundles(home), strings.TrimSpace(name)))
	}
	if err != nil {
		_ = os.RemoveAll(partial)
		return failed("the IDE's bundle was not installed: %v; check that the home folder is writable and has free space, or else tell the operator", err)
	}
	return protocol.IDEStatus{State: protocol.IDEOff}
}

// unpack requires protocol.BundleEnd, since tar takes a stream that breaks off between two files for a whole one.
func unpack(dir string, in io.Reader) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	for entries := tar.NewReader(in); ; {
		header, err := entries.Next()
		if err != nil {
			return fmt.Errorf("it ends too early: %w", err)
		} else if header.Name == protocol.BundleEnd {
			return nil
		}
		err = create(root, header, entries)
		if errors.Is(err, os.ErrNotExist) { // an archive need not list its folders
			if err = root.MkdirAll(path.Dir(path.Clean(header.Name)), 0o755); err == nil {
				err = create(root, header, entries)
			}
		}
		if err != nil {
			return err
		}
	}
}

func create(root *os.Root, header *tar.Header, content io.Reader) error {
	switch header.Typeflag {
	case tar.TypeDir:
		return root.MkdirAll(path.Clean(header.Name), 0o755)
	case tar.TypeSymlink:
		return root.Symlink(header.Linkname, header.Name)
	case tar.TypeLink:
		return root.Link(header.Linkname, header.Name)
	case tar.TypeReg:
		file, err := root.OpenFile(header.Name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, os.FileMode(header.Mode&0o755|0o600))
		if err != nil {
			return err
		}
		_, err = io.Copy(file, content)
		return errors.Join(err, file.Close())
	}
	return nil
}
