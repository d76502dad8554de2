// Package bundle reads the operator's copy of the IDE, which the gateway streams into sandboxes whose image has none.
package bundle

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/klauspost/compress/zstd"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// A Bundle is the path of a folder, or of a tar archive that is plain or compressed with gzip or zstd.
type Bundle string

var errTooLarge = fmt.Errorf("it holds more than %d GiB or %d files", protocol.MaxBundleBytes>>30, protocol.MaxBundleFiles)

// Name changes when a file's name, size, mode or time does. Reading the contents would cost seconds at each start.
func (b Bundle) Name() (string, error) {
	hash, files := sha256.New(), 0
	add := func(path string, info fs.FileInfo) {
		_, _ = fmt.Fprintln(hash, path, info.Size(), info.Mode(), info.ModTime().UnixNano())
	}
	top, err := os.Stat(string(b))
	if err != nil {
		return "", err
	}
	if add("", top); top.IsDir() {
		err = fs.WalkDir(os.DirFS(string(b)), ".", func(path string, entry fs.DirEntry, err error) error {
			if files++; err != nil {
				return err
			} else if files > protocol.MaxBundleFiles {
				return errTooLarge
			}
			info, err := entry.Info()
			if err == nil {
				add(path, info)
			}
			return err
		})
	}
	return fmt.Sprintf("%x", hash.Sum(nil)[:8]), err
}

// Check finds at once the commonest mistakes: a wrong path, or a file that is no archive.
func (b Bundle) Check() error {
	if err := b.Stream(firstEntry{}); !errors.Is(err, errEnough) {
		return err
	}
	return nil
}

var errEnough = errors.New("enough")

type firstEntry struct{}

func (firstEntry) Write([]byte) (int, error) { return 0, errEnough }

// Stream writes the files as plain tar, and protocol.BundleEnd only if all of them could be read.
func (b Bundle) Stream(out io.Writer) error {
	file, err := os.Open(string(b))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	buffer := bufio.NewWriterSize(&bounded{out, protocol.MaxBundleBytes}, 256<<10)
	entries := tar.NewWriter(buffer)
	if info.IsDir() {
		err = entries.AddFS(os.DirFS(string(b)))
	} else {
		err = copyArchive(entries, file)
	}
	if err != nil {
		return err
	}
	return errors.Join(entries.WriteHeader(&tar.Header{Name: protocol.BundleEnd}), entries.Close(), buffer.Flush())
}

func copyArchive(to *tar.Writer, file io.Reader) (err error) {
	ahead := bufio.NewReader(file)
	var plain io.Reader = ahead
	if magic, _ := ahead.Peek(4); bytes.HasPrefix(magic, []byte("\x1f\x8b")) {
		if plain, err = gzip.NewReader(ahead); err != nil {
			return err
		}
	} else if string(magic) == "\x28\xb5\x2f\xfd" {
		decoder, err := zstd.NewReader(ahead)
		if err != nil {
			return err
		}
		defer decoder.Close()
		plain = decoder
	}
	from := tar.NewReader(plain)
	for count := range protocol.MaxBundleFiles {
		header, err := from.Next()
		if errors.Is(err, io.EOF) && count > 0 {
			_, err = io.Copy(io.Discard, io.LimitReader(plain, 1<<20)) // the checksum comes last
			return err
		} else if err != nil {
			return fmt.Errorf("it is not a complete tar archive: %w", err)
		}
		header.Format = tar.FormatUnknown // whichever can hold it
		if err := to.WriteHeader(header); err != nil {
			return err
		} else if _, err := io.Copy(to, from); err != nil {
			return err
		}
	}
	return errTooLarge
}

type bounded struct {
	io.Writer
	left int64
}

func (b *bounded) Write(p []byte) (int, error) {
	if b.left -= int64(len(p)); b.left < 0 {
		return 0, errTooLarge
	}
	return b.Writer.Write(p)
}
