package snapshot

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"syscall"

	"github.com/postern-ssh/postern/internal/contexts"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/side"
)

var partNames = map[string]string{protocol.SystemPart: "system's changes", protocol.PrivatePart: "other homes and containers"}

// transfer is one archive on its way out of or into a sandbox. The gateway only ever stores and hashes it.
type transfer struct {
	task, verb string
	request    protocol.Transfer
	in         io.Reader
	out        io.Writer
	progress   io.Writer
}

// run returns the task's last report. It runs nothing of the user's, and has to reach all their files.
func (t transfer) run(ctx context.Context, person *side.Side) (last protocol.TransferReport, err error) {
	ctx, cancel := contexts.Either(ctx, person.Life)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if fault.KindOf(err) == fault.Internal && err != nil {
			err = person.Explain(err)
		}
	}()
	conn, err := person.Dial(ctx, protocol.Session{Task: true, Unconfined: true})
	if err != nil {
		return last, err
	}
	session, err := side.Client(ctx, conn).NewSession()
	if err != nil {
		return last, err
	}
	session.Stdin, session.Stdout = io.MultiReader(bytes.NewReader(append(side.JSON(t.request), '\n')), t.in), failing{t.out, fail}
	reports, err := session.StderrPipe()
	if err := errors.Join(err, session.Start(t.task)); err != nil {
		return last, err
	}
	what := cmp.Or(partNames[t.request.Part], t.request.Part)
	for lines := bufio.NewScanner(reports); !last.Done && last.Problem == "" && lines.Scan() && json.Unmarshal(lines.Bytes(), &last) == nil; {
		ending := "\r"
		if last.Done || last.Problem != "" {
			ending = "\n"
		}
		_, _ = fmt.Fprintf(t.progress, "postern: %s the %s: %d files, %s%s", t.verb, what, last.Files, plain.Size(last.Bytes), ending)
	}
	if last.Problem != "" {
		return last, fault.New(fault.Unavailable, "%s the %s failed: %s. Nothing was kept; fix that, and try again", t.verb, what, plain.Line(plain.Clip(last.Problem, 400)))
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
