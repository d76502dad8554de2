package control

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// fileProblems sorts what a sandbox reports, and adds the next step.
var fileProblems = map[string]struct {
	kind fault.Kind
	next string
}{
	"ENOENT":       {fault.NotFound, "a relative path starts in the checkout, and ~/ in the home folder"},
	"EEXIST":       {fault.Exists, "choose another name, or remove that one first"},
	"EACCES":       {fault.Denied, "check the file's mode and the policy's filesystem_policy"},
	"EPERM":        {fault.Denied, "check the file's owner and the policy's filesystem_policy"},
	"EROFS":        {fault.Denied, "write in the checkout, the home folder or /tmp"},
	"ENOSPC":       {fault.Limit, "free some disk space, and try again"},
	"EDQUOT":       {fault.Limit, "free some disk space, and try again"},
	"EMFILE":       {fault.Limit, "close some watches, and try again"},
	"ENOBUFS":      {fault.Limit, "some changes were lost, so watch again and list the files you need"},
	"EINVAL":       {fault.Invalid, "check the path"},
	"ENAMETOOLONG": {fault.Invalid, "use a shorter name"},
	"ENOTEMPTY":    {fault.Conflict, "empty it first, or remove it recursively"},
	"EXDEV":        {fault.Conflict, "copy it with Exec instead"},
}

var errBadAnswer = fault.New(fault.Unavailable, "the sandbox gave an invalid answer to the file call; stop the workspace to get a new sandbox, and try again")

func checkFileRequest(r protocol.FileRequest) error {
	for _, path := range []string{r.Path, cmp.Or(r.To, r.Path)} {
		if path == "" || r.Op == protocol.Rename && r.To == "" || len(path) > maxPath || strings.Contains(path, "\x00") {
			return fault.New(fault.Invalid, "a path is empty, is longer than %d bytes or has a NUL in it; the checkout itself is \".\"", maxPath)
		}
	}
	if r.Offset < 0 || r.Limit < 0 {
		return fault.New(fault.Invalid, "an offset, length or page size is negative; leave it out for the default")
	} else if r.Mode&^fs.ModePerm != 0 {
		return fault.New(fault.Invalid, "a mode may have only the nine permission bits; give one such as octal 644 (decimal 420)")
	}
	return nil
}

// call passes each message of the answer to take, the last one too. content is for a write.
func (f *Files) call(ctx context.Context, actor Actor, workspace string, request protocol.FileRequest, content io.Reader, take func(protocol.FileMessage) error) error {
	line, err := json.Marshal(request)
	if err = cmp.Or(checkFileRequest(request), err); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, f.keepAwake,
		fault.New(fault.Limit, "the file call timed out after %s, the gateway's --keep-awake; call it again", f.keepAwake))
	defer cancel()
	var stdout io.Reader
	stderr := new(firstBytes)
	s, stdin, err := f.connector.startTask(ctx, actor, workspace, protocol.FileTask, "file "+string(request.Op), line, func(s *sandboxSession) (err error) {
		s.Stderr = stderr
		stdout, err = s.StdoutPipe()
		return err
	})
	if err != nil {
		return err
	}
	defer s.release()
	if content != nil {
		go func() {
			if err := s.copyInput(messageWriter{stdin}, content); err != nil {
				s.end(err)
			} else {
				_ = json.NewEncoder(stdin).Encode(protocol.FileMessage{Done: true})
			}
		}()
	}
	lines := bufio.NewScanner(stdout)
	lines.Buffer(nil, protocol.MaxToolLine)
	for lines.Scan() && s.ctx.Err() == nil {
		var message protocol.FileMessage
		if json.Unmarshal(lines.Bytes(), &message) != nil || !withinLimits(message) {
			return errBadAnswer
		} else if message.Problem != "" {
			problem := fileProblems[message.Errno]
			return fault.New(cmp.Or(problem.kind, fault.Conflict), "%s; %s", plain.Line(plain.Clip(message.Problem, 1000)), cmp.Or(problem.next, "check the path with StatFile"))
		} else if err := take(message); err != nil || message.Done {
			return err
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return errBadAnswer
	} else if _, err := s.wait(); err != nil || s.ctx.Err() != nil {
		return s.explain(err)
	}
	return fault.Wrap(errors.New(plain.Line(string(*stderr))), fault.Unavailable,
		"the file call ended early (%s); try again, and if it fails again, stop the workspace to get a new sandbox", cmp.Or(plain.Line(strings.TrimSpace(string(*stderr))), "it was killed"))
}

func withinLimits(m protocol.FileMessage) bool {
	return len(m.Data) <= protocol.FileChunk && len(m.Next) <= maxPath &&
		(m.Info == nil || len(m.Info.Name) <= maxPath && len(m.Info.Target) <= 3*maxPath) &&
		(m.Change == nil || len(m.Change.Path) <= 4*maxPath)
}

// firstBytes keeps the start of what is written to it.
type firstBytes []byte

func (f *firstBytes) Write(p []byte) (int, error) {
	*f = append(*f, p[:min(len(p), 500-len(*f))]...)
	return len(p), nil
}

// messageWriter wraps each write in a message.
type messageWriter struct{ w io.Writer }

func (p messageWriter) Write(data []byte) (int, error) {
	return len(data), json.NewEncoder(p.w).Encode(protocol.FileMessage{Data: data})
}

// describe is call for a request whose answer is one file's description.
func (f *Files) describe(ctx context.Context, actor Actor, workspace string, request protocol.FileRequest, content io.Reader) (info protocol.FileInfo, err error) {
	err = f.call(ctx, actor, workspace, request, content, func(m protocol.FileMessage) error {
		if !m.Done || m.Info == nil {
			return errBadAnswer
		}
		info = *m.Info
		return nil
	})
	return info, err
}

func onlyDone(m protocol.FileMessage) error {
	if !m.Done {
		return errBadAnswer
	}
	return nil
}
