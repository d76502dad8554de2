//go:build linux

package local

import (
	"os"

	"github.com/postern-ssh/postern/internal/fault"
)

// A sandbox has to start on a full disk, since its user may be the one who can make room.
// So the records that the driver keeps beside it may be empty, and their readers allow for that.

// writeRecord leaves the file empty if there is no room for text.
func writeRecord(path, text string) error {
	if err := os.WriteFile(path, []byte(text), 0o600); !fault.IsDiskFull(err) {
		return err
	}
	return os.WriteFile(path, nil, 0o600)
}
