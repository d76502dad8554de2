package operator

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"

	"github.com/klauspost/compress/zstd"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

const (
	maxRow = 32 << 20
	// batchBytes is how much a new bbolt file takes in one transaction, which it keeps in memory.
	batchBytes = 4 << 20
)

// Export is the keys and the records at one moment.
type Export struct {
	Gateway            string
	HostKey, MasterKey []byte
	Records            []byte // a store.Row on each line, compressed
	Rows               int
	// What the records name: the ids of workspaces, and snapshots' files within their folder.
	Workspaces, Snapshots []string
}

// Export implements Operations. It gathers all in memory, so that a slow reader keeps no transaction open.
func (d Direct) Export(ctx context.Context, r Request) (e Export, err error) {
	var packed bytes.Buffer
	compressor, err := zstd.NewWriter(&packed, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return e, err
	}
	err = d.Records.View(func(tx store.Tx) error {
		rings, current, err := d.KeyFiles().readRings(tx)
		if err != nil {
			return err
		}
		e.Gateway, e.MasterKey = rings[current].ID(), keys.FormatMasters(rings[current])
		if e.HostKey, err = os.ReadFile(filepath.Join(d.Keys, keys.HostFile)); err != nil {
			return err
		}
		lines := json.NewEncoder(compressor)
		lines.SetEscapeHTML(false)
		return errors.Join(e.listFiles(tx), tx.Export(func(row store.Row) error {
			if e.Rows++; !json.Valid(row.Value) {
				return fmt.Errorf("the record %.80q in %s is damaged; restore an earlier backup", row.Key, row.Table)
			}
			return errors.Join(lines.Encode(row), ctx.Err())
		}))
	})
	if err := errors.Join(err, compressor.Close()); err != nil {
		return Export{}, err
	}
	e.Records = packed.Bytes()
	// A store that can no longer be written is one that needs its backup.
	_ = d.Records.Update(func(tx store.Tx) error { return audit(tx, "backup", "", r.By) })
	return e, nil
}

func (e *Export) listFiles(tx store.Tx) error {
	workspaces, err := tx.Workspaces().All()
	for _, ws := range workspaces {
		if !incomplete(ws) {
			e.Workspaces = append(e.Workspaces, ws.ID)
		}
	}
	snapshots, snapshotsErr := tx.Snapshots().All()
	for _, snapshot := range snapshots {
		for _, part := range snapshot.Parts {
			if snapshot.Whole {
				e.Snapshots = append(e.Snapshots, path.Join(snapshot.ID, part.Name+packedSuffix))
			}
		}
	}
	return errors.Join(err, snapshotsErr)
}

// incomplete is a workspace whose volume a starting gateway erases.
func incomplete(ws store.Workspace) bool { return ws.Phase == store.Deleting || ws.Restoring }

// rowSource visits rows until visit fails.
type rowSource func(visit func(store.Row) error) error

// rowsIn reads what Export packed.
func rowsIn(file string) rowSource {
	return func(visit func(store.Row) error) error {
		packed, err := os.Open(file)
		if err != nil {
			return err
		}
		defer packed.Close()
		decompressor, err := zstd.NewReader(packed, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(64<<20))
		if err != nil {
			return err
		}
		defer decompressor.Close()
		return readRows(decompressor, visit)
	}
}

func readRows(in io.Reader, visit func(store.Row) error) error {
	lines := bufio.NewScanner(in)
	lines.Buffer(nil, maxRow)
	for lines.Scan() {
		var row store.Row
		if json.Unmarshal(lines.Bytes(), &row) != nil {
			return damaged(errors.New("a record cannot be read"))
		} else if err := visit(row); err != nil {
			return err
		}
	}
	if lines.Err() != nil {
		return damaged(lines.Err())
	}
	return nil
}

// buildStore makes a bbolt file that nobody uses yet, and so needs no single transaction.
func buildStore(ctx context.Context, path string, rows rowSource, last func(store.Tx) error) error {
	built, err := store.Open(ctx, path)
	if err != nil {
		return err
	}
	var batch []store.Row
	size := 0
	write := func(tx store.Tx) (err error) {
		for i := 0; i < len(batch) && err == nil; i++ {
			err = tx.Import(batch[i])
		}
		batch, size = batch[:0], 0
		return errors.Join(err, ctx.Err())
	}
	err = rows(func(row store.Row) error {
		if batch, size = append(batch, row), size+len(row.Value); size < batchBytes {
			return nil
		}
		return built.Update(write)
	})
	if err == nil {
		err = built.Update(func(tx store.Tx) error { return errors.Join(write(tx), last(tx)) })
	}
	return errors.Join(err, built.Close())
}
