package checkout

import (
	"errors"
	"io"
	"os"
	"syscall"
)

// maxSmallFile bounds a file that holds one ref or path.
const maxSmallFile = 4096

// openRegular does not wait for a FIFO's writer. open is os.OpenFile, or that of an os.Root.
func openRegular(open func(string, int, os.FileMode) (*os.File, error), path string) (*os.File, error) {
	file, err := open(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(errors.New("it is not a regular file"), file.Close())
	}
	return file, nil
}

func readRegular(open func(string, int, os.FileMode) (*os.File, error), path string, limit int64) ([]byte, error) {
	file, err := openRegular(open, path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if int64(len(data)) > limit {
		return nil, errors.New("it is too large")
	}
	return data, err
}

func readSmall(path string) (string, error) {
	data, err := readRegular(os.OpenFile, path, maxSmallFile)
	return string(data), err
}

// ReadFile reads a regular file of up to limit bytes. It follows no link that leaves the checkout.
func ReadFile(checkout, path string, limit int64) ([]byte, error) {
	root, err := os.OpenRoot(checkout)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return readRegular(root.OpenFile, path, limit)
}
