//go:build linux

package sshd

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/crypto/cryptobyte"
)

const (
	familyLocal   = 256 // X clients look up a display on loopback under this family and the host name
	maxXauthority = 1 << 20
)

// xauthorityMu is held from reading an authority file until it is written.
var xauthorityMu sync.Mutex

// saveCookie does what `xauth add unix:NUMBER` does, since an image may have no xauth.
// It writes in place: a filesystem_policy lets earlier sessions read this very file, and not its successor.
func saveCookie(path string, number int, protocol string, cookie []byte) error {
	host, err := os.Hostname()
	if err != nil {
		return err
	}
	xauthorityMu.Lock()
	defer xauthorityMu.Unlock()
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() || info.Size() > maxXauthority {
		return fmt.Errorf("%s is not a file of at most %d MiB", path, maxXauthority>>20)
	}
	entries, err := io.ReadAll(io.LimitReader(file, maxXauthority))
	if err != nil {
		return err
	}
	key := appendFields(binary.BigEndian.AppendUint16(nil, familyLocal), host, strconv.Itoa(number))
	entries = replaceEntry(entries, key, appendFields(slices.Clone(key), protocol, string(cookie)))
	_, err = file.WriteAt(entries, 0)
	return errors.Join(err, file.Truncate(int64(len(entries))))
}

func appendFields(entry []byte, fields ...string) []byte {
	for _, field := range fields {
		entry = append(binary.BigEndian.AppendUint16(entry, uint16(len(field))), field...)
	}
	return entry
}

// replaceEntry puts entry in the place of those that begin with key, or else last. Like xauth, it drops a damaged end.
// An entry is a family and four fields: host, display, protocol and cookie.
func replaceEntry(entries, key, entry []byte) (result []byte) {
	for rest := cryptobyte.String(entries); ; entries = rest {
		whole := rest.Skip(2)
		for range 4 {
			whole = whole && rest.ReadUint16LengthPrefixed(new(cryptobyte.String))
		}
		switch {
		case !whole:
			return append(result, entry...)
		case bytes.HasPrefix(entries, key):
			result, entry = append(result, entry...), nil
		default:
			result = append(result, entries[:len(entries)-len(rest)]...)
		}
	}
}
