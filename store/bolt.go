package store

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

var (
	metaBucket = []byte("meta")
	formatKey  = []byte("format")
)

const afterDamage = "nothing was changed. Restore it from a backup; docs/faults.md says what to do if you have no backup"

// boltFile has a bucket for each table.
type boltFile struct {
	db      *bolt.DB
	reserve reserve
}

func openBolt(path string) (*boltFile, error) {
	if err := checkFile(path); err != nil {
		return nil, explainOpen(path, err)
	}
	// A mapping that had to grow would wait for the slowest reader, and hold up all new ones.
	db, file, err := openFile(path, bolt.Options{InitialMmapSize: 1 << 30})
	if err != nil {
		return nil, explainOpen(path, err)
	}
	db.AllocSize = 256 << 10 // by which the file grows
	if err := errors.Join(db.Update(prepare), os.Chmod(path, 0o600)); err != nil {
		_ = db.Close()
		return nil, fmt.Errorf("cannot use the store %s: %w", path, err)
	}
	return &boltFile{db, reserve{file: file}}, nil
}

// openFile also returns the file, which is the DB's to close.
func openFile(path string, options bolt.Options) (db *bolt.DB, file *os.File, err error) {
	options.Timeout = time.Second // for a predecessor that was killed a moment ago
	options.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
		file, err = os.OpenFile(name, flag, mode)
		return file, err
	}
	db, err = bolt.Open(path, 0o600, &options)
	return db, file, err
}

func explainOpen(path string, err error) error {
	_, bySystem := errors.AsType[syscall.Errno](err)
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return ErrLocked
	case errors.Is(err, os.ErrPermission):
		return fmt.Errorf("cannot open the store: %w; run the gateway as the user who owns it", err)
	case bySystem:
		return fmt.Errorf("cannot open the store %s: %w; check its folder and its disk", path, err)
	}
	return fmt.Errorf("cannot use the store %s: it is damaged: %w; %s", path, err, afterDamage)
}

func prepare(tx *bolt.Tx) error {
	if meta := tx.Bucket(metaBucket); meta != nil {
		if err := checkFormat(string(meta.Get(formatKey))); err != nil {
			return err
		}
		return checkSum(tx)
	}
	if name, _ := tx.Cursor().First(); name != nil {
		return errors.New("it was not written by Postern, or is damaged; choose another --data folder, or restore it from a backup")
	} else if !tx.Writable() {
		return nil
	}
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return err
	}
	return errors.Join(meta.Put(formatKey, []byte(strconv.Itoa(Format))), storeSum(tx, 0))
}

func (f *boltFile) Close() error { return f.db.Close() }

func (f *boltFile) view(read func(rows) error) error {
	return f.db.View(func(tx *bolt.Tx) error { return read(&boltRows{tx: tx}) })
}

func (f *boltFile) update(change func(rows) error) error {
	return f.db.Update(func(tx *bolt.Tx) error {
		b := &boltRows{tx: tx}
		b.sum, _ = storedSum(tx)
		if err := change(b); err != nil {
			return err
		} else if f.reserve.low(tx.Size()) && b.added {
			return errNoRoom
		}
		return storeSum(tx, b.sum)
	})
}

type boltRows struct {
	tx  *bolt.Tx
	sum uint64 // of all rows; see sumKey
	// added means a new row, other than the audit entry that every change comes with, and the name that a removed user leaves.
	added bool
}

func (b *boltRows) get(table, key string) ([]byte, error) {
	if bucket := b.tx.Bucket([]byte(table)); bucket != nil {
		return bucket.Get([]byte(key)), nil
	}
	return nil, nil
}

func (b *boltRows) put(table, key string, value []byte) error {
	bucket, err := b.tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	before := rowSum(table, key, bucket.Get([]byte(key)))
	if err := bucket.Put([]byte(key), value); err != nil {
		return err
	}
	b.sum += rowSum(table, key, value) - before
	b.added = b.added || before == 0 && table != Tx{}.Events(ChangeEvent).name && table != Tx{}.UsedNames().name
	return nil
}

func (b *boltRows) delete(table, key string) error {
	bucket := b.tx.Bucket([]byte(table))
	if bucket == nil {
		return nil
	}
	before := rowSum(table, key, bucket.Get([]byte(key)))
	if err := bucket.Delete([]byte(key)); err != nil {
		return err
	}
	b.sum -= before
	return nil
}

func (b *boltRows) scan(within span, visit func(string, []byte) bool) error {
	bucket := b.tx.Bucket([]byte(within.table))
	if bucket == nil {
		return nil
	}
	cursor := bucket.Cursor()
	first, next := func() ([]byte, []byte) { return cursor.Seek([]byte(within.from)) }, cursor.Next
	if within.backward {
		first, next = cursor.Prev, cursor.Prev
		if after, _ := cursor.Seek([]byte(within.before)); after == nil {
			first = cursor.Last
		}
	}
	for key, value := first(); key != nil && string(key) >= within.from && string(key) < within.before; key, value = next() {
		if !visit(string(key), value) {
			break
		}
	}
	return nil
}

func (b *boltRows) tables() (names []string, err error) {
	err = b.tx.ForEach(func(name []byte, _ *bolt.Bucket) error {
		if string(name) != string(metaBucket) {
			names = append(names, string(name))
		}
		return nil
	})
	return names, err
}
