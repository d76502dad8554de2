package checkout

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	maxSubmoduleDepth = 8
	submoduleMode     = "160000"
)

var errTooDeep = errors.New("submodules are nested too deeply")

// git runs commands in one folder.
type git struct {
	program, dir string
	args, env    []string // args come before each command's own
	stderr       io.Writer
}

// forClone is for a repo that Postern has just cloned, whose settings are therefore only the image's and the user's.
// Those may name hooks by a path within the work tree, so hooks are off.
func forClone(dir string, stderr io.Writer) git {
	return git{"git", dir, []string{"-c", "core.hooksPath=/dev/null", "-c", "core.fsmonitor="}, append(os.Environ(),
		"GIT_TERMINAL_PROMPT=0",
		"GIT_ALLOW_PROTOCOL=http:https:ssh",
		"GIT_HTTP_LOW_SPEED_LIMIT=1", "GIT_HTTP_LOW_SPEED_TIME=120",
		// The repo's own host is already pinned. A submodule's may be new, and nobody can be asked.
		"GIT_SSH_COMMAND="+protocol.GitSSH+" -o BatchMode=yes -o StrictHostKeyChecking=accept-new -o ServerAliveInterval=40",
	), stderr}
}

func (g git) in(path string) git {
	g.dir = filepath.Join(g.dir, path)
	return g
}

func (g git) quiet() git {
	g.stderr = io.Discard
	return g
}

func (g git) say(format string, args ...any) {
	_, _ = fmt.Fprintf(g.stderr, "postern: "+format+"\n", args...)
}

func (g git) command(args ...string) *exec.Cmd {
	cmd := exec.Command(g.program, slices.Concat(g.args, args)...)
	cmd.Dir, cmd.Env = g.dir, g.env
	return cmd
}

func (g git) output(args ...string) (string, error) {
	cmd := g.command(args...)
	var last stderrTail
	cmd.Stderr = io.MultiWriter(g.stderr, &last)
	out, err := cmd.Output()
	if err != nil && last.reportsDiskFull() {
		err = syscall.ENOSPC
	} else if reason := last.String(); err != nil && reason != "" {
		err = errors.New(reason)
	}
	return string(out), err
}

func (g git) run(args ...string) error {
	_, err := g.output(args...)
	return err
}

func (g git) has(ref string) bool {
	return g.quiet().run("rev-parse", "--quiet", "--verify", ref+"^{commit}") == nil
}

// stderrTail keeps the end of git's stderr, where the reason for a failure is.
type stderrTail struct{ tail []byte }

func (c *stderrTail) Write(p []byte) (int, error) {
	c.tail = append(c.tail, p...)
	c.tail = c.tail[max(0, len(c.tail)-2048):]
	return len(p), nil
}

// reportsDiskFull looks beyond the last fatal line, which only names the step that failed.
func (c *stderrTail) reportsDiskFull() bool {
	return bytes.Contains(c.tail, []byte("No space left on device")) || bytes.Contains(c.tail, []byte("Disk quota exceeded")) || bytes.Contains(c.tail, []byte("Out of diskspace"))
}

func (c *stderrTail) String() string {
	_, reason, _ := bytes.Cut(c.tail, []byte("fatal: "))
	reason, _, _ = bytes.Cut(reason, []byte("\n"))
	return strings.TrimSpace(string(reason))
}

// fetchSubmodules is `git submodule update --init --recursive`, except that a
// submodule given by a path on the gateway's machine is fetched through the gate.
func fetchSubmodules(g git, pathPrefix string, depth int) error {
	if _, err := os.Lstat(g.dir + "/.gitmodules"); errors.Is(err, os.ErrNotExist) {
		return nil
	} else if depth == 0 {
		return errTooDeep
	}
	if err := g.run("submodule", "--quiet", "init"); err != nil {
		return err
	}
	urls, _ := g.output("config", "--null", "--local", "--get-regexp", `^submodule\..*\.url$`) // fails if there are none
	for entry := range strings.SplitSeq(urls, "\x00") {
		key, url, _ := strings.Cut(entry, "\n")
		if path := strings.TrimPrefix(url, "file://"); pathPrefix != "" && strings.HasPrefix(path, "/") {
			if err := g.run("config", "--", key, pathPrefix+path); err != nil {
				return err
			}
		}
	}
	// One at a time, because git checks out none if it cannot clone one.
	paths, err := g.submodules()
	for _, path := range paths {
		failure := g.run("--literal-pathspecs", "submodule", "update", "--progress", "--", path)
		if failure == nil {
			failure = fetchSubmodules(g.in(path), pathPrefix, depth-1)
		}
		err = errors.Join(err, failure)
	}
	return err
}

// submodules lists their paths, as the index has them.
func (g git) submodules() (paths []string, err error) {
	index, err := g.output("ls-files", "--stage", "-z")
	for entry := range strings.SplitSeq(index, "\x00") {
		if attributes, path, _ := strings.Cut(entry, "\t"); strings.HasPrefix(attributes, submoduleMode) {
			paths = append(paths, path)
		}
	}
	return slices.Compact(paths), err // one that is in conflict is listed several times
}
