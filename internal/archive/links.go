//go:build linux

package archive

import "golang.org/x/sys/unix"

const (
	// linkMemory bounds what is remembered of files with several names. Further ones are stored as copies.
	linkMemory   = 128 << 20
	linkOverhead = 96
	// Files below largeFile get half of that memory, so that many of them cannot make each link to a large one a copy.
	largeFile = 16 << 10
)

// hardLinks remembers the first name of each file that has several.
type hardLinks struct {
	first map[[2]uint64]string // by device and inode
	room  int
}

func newHardLinks() *hardLinks { return &hardLinks{map[[2]uint64]string{}, linkMemory} }

// earlier returns the name under which the file was packed, or else "".
func (l *hardLinks) earlier(stat *unix.Stat_t) string {
	if stat.Nlink < 2 {
		return ""
	}
	return l.first[[2]uint64{stat.Dev, stat.Ino}]
}

func (l *hardLinks) remember(stat *unix.Stat_t, name string) {
	left := l.room - len(name) - linkOverhead
	if stat.Nlink > 1 && left >= 0 && (stat.Size >= largeFile || left >= linkMemory/2) {
		l.first[[2]uint64{stat.Dev, stat.Ino}], l.room = name, left
	}
}
