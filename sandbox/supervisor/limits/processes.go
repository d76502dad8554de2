//go:build linux

package limits

import "golang.org/x/sys/unix"

// SetProcessLimit needs no cgroup: since Linux 5.14 the count is kept per user namespace.
// A user namespace that this process then makes has the limit for all of its users together.
func SetProcessLimit(limit uint64) error {
	var current unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &current); err != nil {
		return err
	}
	limit = min(limit, current.Max)
	return unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: limit, Max: limit})
}
