package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"

	bolt "go.etcd.io/bbolt"
)

// unwritten reports whether bbolt would make a new store at path.
func unwritten(path string) bool {
	info, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0
}

// checkFile reads all of an existing file, and writes nothing.
func checkFile(path string) error {
	if unwritten(path) {
		return nil
	}
	// Read-only, bbolt takes the lock and looks at nothing but the headers.
	db, file, err := openFile(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	defer db.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return db.View(func(tx *bolt.Tx) (err error) {
		if info.Size() < tx.Size() {
			return fmt.Errorf("it is truncated to %d of %d bytes", info.Size(), tx.Size())
		} else if err := checkPages(tx, file); err != nil {
			return err
		}
		for finding := range tx.Check() {
			if err == nil { // it can quote a key
				err = fmt.Errorf("its pages are inconsistent: %.100s", finding.Error())
			}
		}
		return err
	})
}

// bbolt has no checksum for data, so the meta bucket keeps the sum of every row's, with the id of the
// transaction that wrote it. After a writer that knows nothing of it, such as an older
// gateway or `bbolt compact`, that id is not the latest, and the sum is computed again.
var sumKey = []byte("sum")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// rowSum is zero for a missing row.
func rowSum(table, key string, value []byte) uint64 {
	if value == nil {
		return 0
	}
	place := crc32.Checksum([]byte(table+"\x00"+key+"\x00"), castagnoli)
	return 1<<32 | uint64(crc32.Update(place, castagnoli, value))
}

func storedSum(tx *bolt.Tx) (sum uint64, current bool) {
	stored := tx.Bucket(metaBucket).Get(sumKey)
	if len(stored) != 16 {
		return 0, false
	}
	latest := tx.ID()
	if tx.Writable() { // it has the next id
		latest--
	}
	return binary.BigEndian.Uint64(stored), binary.BigEndian.Uint64(stored[8:]) == uint64(latest)
}

func storeSum(tx *bolt.Tx, sum uint64) error {
	return tx.Bucket(metaBucket).Put(sumKey, binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, sum), uint64(tx.ID())))
}

// checkSum also renews it, if tx can write.
func checkSum(tx *bolt.Tx) error {
	var sum uint64
	err := tx.ForEach(func(name []byte, bucket *bolt.Bucket) error {
		table := string(name)
		if bucket == nil {
			return errors.New("a table is overwritten")
		} else if table == string(metaBucket) {
			return nil
		}
		return bucket.ForEach(func(key, value []byte) error {
			sum += rowSum(table, string(key), value)
			return nil
		})
	})
	if stored, current := storedSum(tx); err != nil || current && stored != sum {
		return fmt.Errorf("it is damaged: %w; %s", cmp.Or(err, errors.New("its records do not match their checksum")), afterDamage)
	} else if !tx.Writable() {
		return nil
	}
	return storeSum(tx, sum)
}
