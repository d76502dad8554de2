package snapshot

import (
	"errors"
	"math"
	"testing"
)

func TestAnArchiveLeavesRoomOnTheDisk(t *testing.T) {
	for spare, want := range map[int64]error{1: nil, math.MaxInt64: errDiskFull} {
		meter := &metered{room: 1, dir: t.TempDir(), spare: spare}
		if _, err := meter.Write([]byte{0}); !errors.Is(err, want) {
			t.Errorf("with %d bytes to spare: %v, want %v", spare, err, want)
		}
	}
}
