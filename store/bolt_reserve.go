package store

import (
	"errors"
	"fmt"
	"os"
	"syscall"
)

const (
	// reserveSize is the disk space that the file holds beyond its last page. Even a delete writes new pages.
	reserveSize = 8 << 20
	// reserveStep bounds what a failed allocation undoes: tmpfs gives back the whole range, also what it held before.
	reserveStep = 256 << 10
)

var errNoRoom = fmt.Errorf("the store's disk is full, so no new records can be added until space is freed: %w", syscall.ENOSPC)

// reserve keeps the store writable on a full disk. Half of it goes to any change. The other half is kept
// for those that add no record, so that users can still log in, stop and delete, and so make room.
// Only writing transactions use it, and they run one at a time.
type reserve struct {
	file *os.File
	end  int64 // of the space that is known to be the file's
}

// low tops the reserve up if need be, and reports whether less than half is left even so.
func (r *reserve) low(used int64) bool {
	if r.end-used >= reserveSize/2 {
		return false
	}
	for r.end = max(r.end, used); r.end-used < reserveSize; {
		if err := allocate(r.file, r.end, reserveStep); errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
			break
		} else if !errors.Is(err, syscall.EINTR) {
			r.end += reserveStep // a file system that cannot allocate ahead goes without
		}
	}
	return r.end-used < reserveSize/2
}
