// Package checkout holds the supervisor's git tasks. They run inside the
// sandbox as its user, so nothing that a repo holds acts anywhere else.
package checkout

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

// The checkout's folder is a mount point, which cannot be renamed into place. So
// the clone is made in staging/partial, renamed to staging/whole when complete,
// and then moved up entry by entry. Each step can be repeated after a crash.
const (
	staging = ".postern-clone"
	partial = "workspace" // git prints this name
	whole   = "whole"
)

// Clone makes the first checkout in dir. It leaves a dir with anything in it as it is.
func Clone(dir string, request protocol.Checkout, progress io.Writer) (result protocol.CheckoutResult) {
	err := clone(dir, request, &progressThrottle{w: progress, drawn: time.Now()}, &result)
	if fault.IsDiskFull(err) || err != nil && isFull(dir) {
		result.Problem = "the clone does not fit: the workspace's disk is full. Make room with `workspace delete` or `snapshot delete`, or ask an admin for more; then log in again"
	} else if err != nil {
		result.Problem = err.Error()
	}
	return result
}

// isFull is for a git that does not say why it could not write a file.
func isFull(dir string) bool {
	var disk syscall.Statfs_t
	return syscall.Statfs(dir, &disk) == nil && disk.Blocks > 0 && disk.Bavail == 0
}

func clone(dir string, request protocol.Checkout, progress io.Writer, result *protocol.CheckoutResult) error {
	stage := filepath.Join(dir, staging)
	if _, err := os.Lstat(filepath.Join(stage, whole)); err == nil {
		err := moveUp(stage, dir)
		result.LargeFiles = forClone(dir, io.Discard).usesLFS()
		return err
	}
	if err := os.RemoveAll(stage); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != "lost+found" }) {
		_, _ = fmt.Fprintln(progress, "postern: the workspace already holds files, so they are kept and nothing is cloned")
		return nil
	}
	if _, err := exec.LookPath("git"); err != nil {
		return errors.New("the sandbox has no git, which Postern needs; ask an admin to install it in the workspace image (or, with the local driver, on the gateway's machine)")
	}

	if err := os.Mkdir(stage, 0o700); err != nil {
		return err
	}
	g := forClone(stage, progress)
	// Large files stay pointers until FetchLargeFiles, so that one that is missing does not fail the clone.
	g.args = append(g.args, "-c", "filter.lfs.process=", "-c", "filter.lfs.smudge=", "-c", "filter.lfs.clean=", "-c", "filter.lfs.required=false")
	if err := g.run("clone", "--progress", "--no-checkout", "--origin", "origin", "--", request.URL, partial); err != nil {
		return fmt.Errorf("cannot clone %s (%w); check the repo and your access to it, then log in again", request.URL, err)
	}
	cloned := g.in(partial)
	if err := checkOut(cloned, request); err != nil {
		return fmt.Errorf("cannot check out %s (%w); name another branch, tag or commit", request.Branch, err)
	}
	if err := fetchSubmodules(cloned, request.PathPrefix, maxSubmoduleDepth); err != nil {
		_, _ = fmt.Fprintln(progress, "postern: not all submodules were fetched; retry in the workspace with: git submodule update --init --recursive")
	}
	result.LargeFiles = cloned.usesLFS()
	if err := os.Rename(cloned.dir, filepath.Join(stage, whole)); err != nil {
		return err
	}
	return moveUp(stage, dir)
}

func moveUp(stage, dir string) error {
	from := filepath.Join(stage, whole)
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := os.Rename(filepath.Join(from, entry.Name()), filepath.Join(dir, entry.Name())); err != nil {
			return err
		}
	}
	return os.RemoveAll(stage)
}
