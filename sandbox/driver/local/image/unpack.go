//go:build linux

package image

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
)

const (
	whiteout  = ".wh."
	opaque    = ".wh..wh..opq"
	maxWindow = 128 << 20 // what zstd --long uses
	chunk     = 4 << 20
)

// unpack applies one layer. Without keepOwners, owners, special bits and attributes are not kept:
// such a sandbox has one user, who is none of the image's and must be able to read it all.
func (t *tree) unpack(ctx context.Context, layer io.Reader) error {
	stream, err := decompress(layer)
	if err != nil {
		return malformed(err, "")
	}
	defer stream.Close()
	t.made, t.lastAsked = map[uint64]bool{}, ""
	// Headers that lead to no entry are a bomb too.
	bounded := &io.LimitedReader{R: stream, N: t.limits.bytes}
	for archive := tar.NewReader(bounded); ctx.Err() == nil; {
		header, err := archive.Next()
		name := ""
		if err == nil {
			name, err = header.Name, t.apply(ctx, header, archive)
		} else if errors.Is(err, io.EOF) && bounded.N > 0 {
			return nil
		}
		if bounded.N == 0 {
			return t.limits.tooLarge()
		} else if err != nil {
			return malformed(err, name)
		}
	}
	return context.Cause(ctx)
}

// decompress goes by the content, since registries hold layers whose media type is wrong.
func decompress(layer io.Reader) (io.ReadCloser, error) {
	buffered := bufio.NewReaderSize(layer, 64<<10)
	switch magic, _ := buffered.Peek(4); {
	case bytes.HasPrefix(magic, []byte("\x1f\x8b")):
		return gzip.NewReader(buffered)
	case bytes.HasPrefix(magic, []byte("\x28\xb5\x2f\xfd")):
		decoder, err := zstd.NewReader(buffered, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return io.NopCloser(buffered), nil
}

func malformed(err error, name string) error {
	const advice = "build and push the image again, or use another"
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno // without the gateway's paths
	}
	switch {
	case is[*fault.Error](err):
		return err
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return errDiskFull
	case name == "":
		return fault.Wrap(detail(err), fault.Invalid, "a layer is not a tar archive (plain, gzip or zstd); %s", advice)
	}
	return fault.New(fault.Invalid, "its file %q cannot be unpacked (%s); %s", excerpt(name), excerpt(err.Error()), advice)
}

// inside takes an absolute name to start at the image's root.
func inside(name string) (string, error) {
	if name = path.Join(".", name); name == ".." || strings.HasPrefix(name, "../") {
		return "", errors.New("it leads out of the image")
	}
	return name, nil
}

func (t *tree) apply(ctx context.Context, header *tar.Header, content io.Reader) error {
	if err := t.spend(blockSize, 1); err != nil {
		return err
	}
	name, err := inside(header.Name)
	if err != nil || name == "." || header.Typeflag == tar.TypeXGlobalHeader {
		return err
	}
	dir, err := t.folder(path.Dir(name))
	if err != nil {
		return err
	}
	base := path.Base(name)
	if hidden, ok := strings.CutPrefix(base, whiteout); base == opaque {
		return t.whiteOut(dir)
	} else if ok && (hidden == "" || hidden == "." || hidden == "..") {
		return errors.New("it is a whiteout that names no file")
	} else if ok {
		return t.whiteOut(path.Join(dir, hidden))
	}

	// What is there is replaced and never written through: it may be a link of either kind.
	name = path.Join(dir, base)
	t.mark(name)
	if old, err := t.root.Lstat(name); err == nil && old.IsDir() && header.Typeflag == tar.TypeDir {
		return t.own(name, header)
	} else if err == nil {
		if err := t.remove(name); err != nil {
			return err
		}
	}
	switch header.Typeflag {
	case tar.TypeDir:
		err = t.mkdir(name)
	case tar.TypeReg, tar.TypeGNUSparse, tar.TypeCont:
		err = t.write(ctx, name, header, content)
	case tar.TypeSymlink:
		err = t.root.Symlink(header.Linkname, name)
	case tar.TypeLink:
		return t.link(name, header.Linkname)
	case tar.TypeChar, tar.TypeBlock, tar.TypeFifo:
		return nil // a sandbox has its own /dev, and a pipe would join all that share the image
	default:
		return errors.New("it is of an unknown kind")
	}
	if err != nil {
		return err
	}
	return t.own(name, header)
}

func (t *tree) write(ctx context.Context, name string, header *tar.Header, content io.Reader) error {
	if header.Size > t.limits.bytes-t.bytes {
		return t.limits.tooLarge()
	}
	file, err := t.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	// The holes of a sparse file cost the archive nothing, so the bounds are checked along the way.
	for left := header.Size; left > 0 && err == nil; left -= chunk {
		if err = errors.Join(context.Cause(ctx), t.spend(min(left, chunk), 0)); err == nil {
			_, err = io.CopyN(file, content, min(left, chunk))
		}
	}
	mode := fs.FileMode(0o644)
	if header.Mode&0o111 != 0 {
		mode = 0o755
	}
	// Python compares the time with the one in its compiled files.
	return errors.Join(err, file.Chmod(mode), file.Close(), t.root.Chtimes(name, header.ModTime, header.ModTime))
}

func (t *tree) link(name, original string) error {
	original, err := inside(original)
	if err != nil {
		return err
	}
	dir, err := t.resolve(path.Dir(original))
	if err != nil {
		return err
	}
	return t.root.Link(path.Join(dir, path.Base(original)), name)
}
