package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"

	bolt "go.etcd.io/bbolt"
)

// This file reads version 2 of bbolt's private format, for the damage that its public checks (as of v1.5.0) cannot report:
//
//   - Tx.Check follows offsets, lengths and page ids unchecked, in a goroutine of its own, where
//     debug.SetPanicOnFault does not apply. A bad offset kills the process. A cycle of pages never ends, and a bad
//     count of overflow pages or of free pages exhausts memory. Tx.Page and Bucket.Stats trust the same fields.
//   - Tx.Check skips inline buckets, accepts a branch key that differs from its child's first key,
//     and accepts free pages outside the file. The next write would spread such damage.
//   - Open silently uses the older header when the newer one is damaged, which undoes the last change.
//
// Key order, leaked pages and pages that are freed twice are left to Tx.Check, which is safe once checkPages has passed.
const (
	pageHeader, element, bucketHeader = 16, 16, 16

	branchPage, leafPage, freelistPage = 0x01, 0x02, 0x10
	bucketElement                      = 0x01
)

var native = binary.NativeEndian

// pages is a bbolt file whose every page may be read once.
type pages struct {
	file io.ReaderAt
	size uint64 // of one
	seen []bool // one for each page in use
}

// checkPages returns nil if nothing in the file points out of bounds or forms a cycle.
func checkPages(tx *bolt.Tx, file io.ReaderAt) error {
	size := uint64(tx.DB().Info().PageSize)
	p := pages{file, size, make([]bool, uint64(tx.Size())/size)}
	freelist, err := p.headers(uint64(tx.ID()))
	if err != nil {
		return err
	}
	if _, err := p.tree(uint64(tx.Cursor().Bucket().Root())); err != nil || freelist == math.MaxUint64 {
		return err
	}
	return p.freelist(freelist)
}

// headers verifies the checksums of both headers, and returns the page of that transaction's freelist.
func (p pages) headers(transaction uint64) (freelist uint64, err error) {
	for i := range uint64(2) {
		meta, hash := make([]byte, 64), fnv.New64a()
		if _, err := p.file.ReadAt(meta, int64(i*p.size+pageHeader)); err != nil {
			return 0, err
		}
		hash.Write(meta[:56])
		if hash.Sum64() != native.Uint64(meta[56:]) {
			return 0, errors.New("one of its two headers is overwritten")
		} else if native.Uint64(meta[48:]) == transaction {
			freelist = native.Uint64(meta[32:])
		}
	}
	return freelist, nil
}

func errPage(id uint64) error {
	return fmt.Errorf("page %d or one of its parent pages is overwritten", id)
}

// read returns a page with those that it overflows into.
func (p pages) read(id uint64) ([]byte, error) {
	if id < 2 || id >= uint64(len(p.seen)) {
		return nil, errPage(id)
	}
	page := make([]byte, p.size)
	if _, err := p.file.ReadAt(page, int64(id*p.size)); err != nil {
		return nil, err
	}
	overflow := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || id+overflow >= uint64(len(p.seen)) {
		return nil, errPage(id)
	}
	for i := id; i <= id+overflow; i++ {
		if p.seen[i] {
			return nil, errPage(id)
		}
		p.seen[i] = true
	}
	page = append(page, make([]byte, overflow*p.size)...)
	_, err := p.file.ReadAt(page[p.size:], int64((id+1)*p.size))
	return page, err
}

// tree checks a page and all below it, and returns its first key.
func (p pages) tree(id uint64) (first []byte, err error) {
	page, err := p.read(id)
	if err != nil {
		return nil, err
	}
	return p.node(id, page)
}

// node is tree for a page that has been read, or a small bucket's that lies within the page id.
func (p pages) node(id uint64, page []byte) (first []byte, err error) {
	if len(page) < pageHeader {
		return nil, errPage(id)
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeader+count*element > len(page) {
		return nil, errPage(id)
	}
	for i := count - 1; i >= 0 && err == nil; i-- {
		rest := page[pageHeader+i*element:]
		field := func(n int) uint64 { return uint64(native.Uint32(rest[4*n:])) }
		at, keySize, valueSize := field(0), field(1), uint64(0)
		if kind == leafPage {
			at, keySize, valueSize = field(1), field(2), field(3)
		}
		if keySize == 0 || at+keySize+valueSize > uint64(len(rest)) {
			return nil, errPage(id)
		}
		first = rest[at:][:keySize]
		if kind == branchPage {
			var below []byte
			if below, err = p.tree(native.Uint64(rest[8:])); err == nil && !bytes.Equal(below, first) {
				err = errPage(id)
			}
		} else if field(0)&bucketElement != 0 {
			err = p.bucket(id, rest[at+keySize:][:valueSize])
		}
	}
	return first, err
}

func (p pages) bucket(id uint64, value []byte) (err error) {
	if len(value) < bucketHeader {
		return errPage(id)
	} else if root := native.Uint64(value); root != 0 {
		_, err = p.tree(root)
	} else {
		_, err = p.node(id, value[bucketHeader:])
	}
	return err
}

func (p pages) freelist(id uint64) error {
	page, err := p.read(id)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == math.MaxUint16 {
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids)/8) {
		return errPage(id)
	}
	for i := range count {
		if free := native.Uint64(ids[8*i:]); free < 2 || free >= uint64(len(p.seen)) || p.seen[free] {
			return errPage(id)
		}
	}
	return nil
}
