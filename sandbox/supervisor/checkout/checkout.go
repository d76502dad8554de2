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
func Clone(dir string, request protocol.Checkout, progress io.Writer) error {
	err := clone(dir, request, &progressThrottle{w: progress, drawn: time.Now()})
	if fault.IsDiskFull(err) || err != nil && isFull(dir) {
		return errors.New("the clone does not fit: the workspace's disk is full. Make room with `workspace delete` or `snapshot delete`, or ask an admin for more; then log in again")
	}
	return err
}

// isFull is for a git that does not say why it could not write a file.
func isFull(dir string) bool {
	var disk syscall.Statfs_t
	return syscall.Statfs(dir, &disk) == nil && disk.Blocks > 0 && disk.Bavail == 0
}

func clone(dir string, request protocol.Checkout, progress io.Writer) error {
	stage := filepath.Join(dir, staging)
	if _, err := os.Lstat(filepath.Join(stage, whole)); err == nil {
		return moveUp(stage, dir)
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
	if err := (git{stage, progress}).run("clone", "--progress", "--no-checkout", "--", request.URL, partial); err != nil {
		return fmt.Errorf("cannot clone %s (%w); check the repo and your access to it, then log in again", request.URL, err)
	}
	cloned := git{filepath.Join(stage, partial), progress}
	if err := switchBranch(cloned, request); err != nil {
		return fmt.Errorf("cannot check out the branch %s (%w); try another branch", request.Branch, err)
	}
	if err := fetchSubmodules(cloned, request.PathPrefix, maxSubmoduleDepth); err != nil {
		_, _ = fmt.Fprintln(progress, "postern: not all submodules were fetched; retry in the workspace with: git submodule update --init --recursive")
	}
	if err := os.Rename(cloned.dir, filepath.Join(stage, whole)); err != nil {
		return err
	}
	return moveUp(stage, dir)
}

func switchBranch(g git, request protocol.Checkout) error {
	const origin = "refs/remotes/origin/"
	if g.has(origin + request.Branch) {
		return g.run("checkout", "--quiet", "--force", "--track", "-B", request.Branch, origin+request.Branch, "--")
	}
	// A plain `git push` then publishes the new branch.
	if err := g.run("config", "push.autoSetupRemote", "true"); err != nil {
		return err
	}
	for _, base := range []struct{ ref, name string }{{origin + request.Base, request.Base}, {"HEAD", "its HEAD"}} {
		if g.has(base.ref) {
			_, _ = fmt.Fprintf(g.stderr, "postern: the repo has no branch %s, so it is created from %s\n", request.Branch, base.name)
			return g.run("checkout", "--quiet", "--force", "--no-track", "-B", request.Branch, base.ref, "--")
		}
	}
	return g.run("symbolic-ref", "HEAD", "refs/heads/"+request.Branch) // the repo is empty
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
