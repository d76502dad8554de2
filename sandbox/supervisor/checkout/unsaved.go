package checkout

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// Unsaved counts the work in dir and its submodules that no remote has. It runs nothing that they name.
func Unsaved(dir string) (unsaved protocol.Unsaved, err error) {
	err = countUnsaved(outside(dir), dir, maxSubmoduleDepth, &unsaved)
	return unsaved, err
}

func countUnsaved(base git, dir string, depth int, total *protocol.Unsaved) error {
	if depth < 0 {
		return errTooDeep
	}
	g, err := seal(base, dir)
	if err != nil {
		return err
	}
	defer g.close()
	// For a submodule's files, git would start another git there, with that one's settings.
	var warnings strings.Builder
	watched := g.git
	watched.stderr = &warnings
	status, statusErr := watched.output("status", "--porcelain=v2", "-z", "--no-renames", "--untracked-files=normal", "--ignore-submodules=dirty")
	for entry := range strings.SplitSeq(status, "\x00") {
		if entry != "" && !isUnchangedLargeFile(dir, entry) {
			total.Files++
		}
	}
	// Git only warns of a folder that it cannot look into, such as one of root's.
	total.Files += strings.Count(warnings.String(), "could not open directory")
	stashes, stashErr := g.output("stash", "list")
	count, countErr := g.output("rev-list", "--count", "--ignore-missing", "--branches", "HEAD", "--not", "--remotes", startRef, "--")
	commits, parseErr := strconv.Atoi(strings.TrimSpace(count))
	total.Commits += commits
	total.Stashes += strings.Count(stashes, "\n")

	paths, err := g.submodules()
	for _, path := range paths {
		inner := filepath.Join(dir, path)
		if info, missing := os.Lstat(inner); missing != nil || !info.IsDir() || inner == dir {
			continue
		} else if _, missing := os.Lstat(inner + "/.git"); missing == nil {
			err = errors.Join(err, countUnsaved(base, inner, depth-1, total))
		}
	}
	return errors.Join(statusErr, stashErr, countErr, parseErr, err)
}
