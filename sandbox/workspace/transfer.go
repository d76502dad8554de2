package workspace

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// transfer is one archive on its way out of or into a sandbox. The gateway only ever stores and hashes it.
type transfer struct {
	task, verb string
	request    protocol.Transfer
	in         io.Reader
	out        io.Writer
	progress   io.Writer
}

// transfer returns the task's last report. It runs nothing of the user's, and has to reach all their files.
func (m *Manager) transfer(ctx context.Context, r *run, t transfer) (last protocol.TransferReport, err error) {
	ctx, cancel := either(ctx, r.life)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if fault.KindOf(err) == fault.Internal && err != nil {
			err = r.explain(err)
		}
	}()
	conn, err := m.dial(ctx, r, protocol.Hello{Session: &protocol.Session{Task: true, Unconfined: true}})
	if err != nil {
		return last, err
	}
	session, err := Client(ctx, conn).NewSession()
	if err != nil {
		return last, err
	}
	session.Stdin, session.Stdout = io.MultiReader(bytes.NewReader(append(encode(t.request), '\n')), t.in), failing{t.out, fail}
	reports, err := session.StderrPipe()
	if err := errors.Join(err, session.Start(t.task)); err != nil {
		return last, err
	}
	for lines := bufio.NewScanner(reports); !last.Done && last.Problem == "" && lines.Scan() && json.Unmarshal(lines.Bytes(), &last) == nil; {
		ending := "\r"
		if last.Done || last.Problem != "" {
			ending = "\n"
		}
		_, _ = fmt.Fprintf(t.progress, "postern: %s the %s: %d files, %s%s", t.verb, t.request.Part, last.Files, plain.Size(last.Bytes), ending)
	}
	if last.Problem != "" {
		return last, fault.New(fault.Unavailable, "%s the %s failed: %s. Nothing was kept; mend that, and try again", t.verb, t.request.Part, plain.Line(plain.Clip(last.Problem, 400)))
	} else if !last.Done {
		return last, io.ErrUnexpectedEOF
	}
	return last, session.Wait()
}

// failing ends the transfer when a write fails. x/crypto would only stop reading, and leave the sandbox blocked.
type failing struct {
	w    io.Writer
	fail context.CancelCauseFunc
}

func (f failing) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if errors.Is(err, syscall.ENOSPC) {
		err = errDiskFull
	}
	if err != nil {
		f.fail(err)
	}
	return n, err
}

// spareDisk is left to the store, which shares the archives' disk.
const spareDisk, checkDiskEvery = 256 << 20, 8 << 20

var errDiskFull = fault.New(fault.Limit, "the gateway's disk is nearly full; delete a snapshot, or ask an admin to make room")

// metered counts what it is written, and refuses more than its room, or than the disk of dir can spare.
type metered struct {
	size, room     int64
	over           error
	dir            string
	spare, checkAt int64
}

func (m *metered) Write(p []byte) (int, error) {
	if m.size += int64(len(p)); m.size > m.room {
		return 0, m.over
	} else if m.size > m.checkAt {
		m.checkAt = m.size + checkDiskEvery
		var disk syscall.Statfs_t
		if syscall.Statfs(m.dir, &disk) == nil && disk.Blocks > 0 && disk.Bavail*uint64(disk.Bsize) < uint64(m.spare) {
			return 0, errDiskFull
		}
	}
	return len(p), nil
}

func (m *Manager) packPart(ctx context.Context, r *run, name, path string, room int64, progress io.Writer) (store.Part, int64, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return store.Part{}, 0, err
	}
	defer file.Close()
	meter, hash := &metered{room: room, over: m.overQuota(), dir: m.Snapshots.Dir, spare: spareDisk}, sha256.New()
	report, err := m.transfer(ctx, r, transfer{protocol.PackTask, "saving", protocol.Transfer{Part: name}, bytes.NewReader(nil), io.MultiWriter(meter, file, hash), progress})
	if err != nil {
		return store.Part{}, 0, err
	}
	return store.Part{Name: name, SHA256: fmt.Sprintf("%x", hash.Sum(nil)), Files: report.Files, Bytes: report.Bytes}, meter.size, file.Sync()
}

// unpackPart checks the file while it is sent. If that fails, so does the restore, and its workspace is removed.
func (m *Manager) unpackPart(ctx context.Context, r *run, part store.Part, path string, progress io.Writer) error {
	damaged := func(detail error) error {
		return fault.Wrap(detail, fault.Invalid, "the snapshot is missing or damaged on the gateway's disk, so nothing was restored; ask an admin to restore it from a backup")
	}
	file, err := os.Open(path)
	if err != nil {
		return damaged(err)
	}
	defer file.Close()
	verdict := make(chan error, 1)
	go func() {
		hash := sha256.New()
		_, err := io.Copy(hash, io.NewSectionReader(file, 0, 1<<62))
		if err != nil || fmt.Sprintf("%x", hash.Sum(nil)) != part.SHA256 {
			verdict <- damaged(err)
		}
		close(verdict)
	}()
	_, err = m.transfer(ctx, r, transfer{protocol.UnpackTask, "restoring", protocol.Transfer{Part: part.Name, Files: part.Files, Bytes: part.Bytes}, file, io.Discard, progress})
	select {
	case damage := <-verdict:
		return cmp.Or(damage, err)
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
