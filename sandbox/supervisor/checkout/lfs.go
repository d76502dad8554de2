package checkout

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

// usesLFS reports whether the repo, or a submodule, keeps files in Git LFS or would keep new ones there.
func (g git) usesLFS() bool {
	return g.run("grep", "--quiet", "--cached", "--recurse-submodules", "--fixed-strings", "filter=lfs", "--", ":(glob)**/.gitattributes") == nil
}

// FetchLargeFiles replaces the LFS pointers of a new clone with their content. It is a step of its own, after the
// repo's image and the user's dotfiles, which decide whether there is a git-lfs and how it is set up.
func FetchLargeFiles(dir string, progress io.Writer) {
	g := forClone(dir, &progressThrottle{w: progress})
	if g.quiet().run("lfs", "version") != nil {
		g.say("warning: this repo uses Git LFS, and the sandbox has no git-lfs. Large files are only pointers, and new ones would be committed whole. Ask an admin for an image with git-lfs, and then run: git lfs install && git lfs pull")
		return
	}
	g.say("fetching the repo's Git LFS files")
	if err := fetchLargeFiles(g, maxSubmoduleDepth); err != nil {
		g.say("warning: some Git LFS files were not fetched, and are only pointers. If the gate refused their host, `draft list` shows it. Retry in the workspace, and in any submodule, with: git lfs pull")
	}
}

func fetchLargeFiles(g git, depth int) error {
	if !g.usesLFS() || depth < 0 {
		return nil
	}
	// git-lfs must see the real core.hooksPath to put its pre-push hook there. It overwrites no other hook.
	plain := g.quiet()
	plain.args = nil
	var err error
	if plain.run("config", "filter.lfs.clean") != nil {
		err = plain.run("lfs", "install", "--local", "--skip-repo")
	}
	_ = plain.run("lfs", "update")
	err = errors.Join(err, g.run("-c", "lfs.transfer.maxretries=2", "lfs", "pull"))
	paths, listErr := g.submodules()
	for _, path := range paths {
		if _, missing := os.Lstat(filepath.Join(g.dir, path, ".git")); missing == nil {
			err = errors.Join(err, fetchLargeFiles(g.in(path), depth-1))
		}
	}
	return errors.Join(err, listErr)
}

// isUnchangedLargeFile takes an entry of `git status --porcelain=v2`. Without the LFS filter, git calls a large file
// changed whenever it has to read it. It is not, if the pointer to its content is the blob in the index.
func isUnchangedLargeFile(dir, entry string) bool {
	fields := strings.SplitN(entry, " ", 9)
	if len(fields) < 9 || fields[0] != "1" || fields[1] != ".M" || fields[4] != fields[5] {
		return false
	}
	file, err := openRegular(os.OpenFile, filepath.Join(dir, fields[8]))
	if err != nil {
		return false
	}
	defer file.Close()
	content := sha256.New()
	size, err := io.Copy(content, file)
	pointer := fmt.Sprintf("version https://git-lfs.github.com/spec/v1\noid sha256:%x\nsize %d\n", content.Sum(nil), size)
	blob := fmt.Appendf(nil, "blob %d\x00%s", len(pointer), pointer)
	return err == nil && (fields[7] == fmt.Sprintf("%x", sha1.Sum(blob)) || fields[7] == fmt.Sprintf("%x", sha256.Sum256(blob)))
}
