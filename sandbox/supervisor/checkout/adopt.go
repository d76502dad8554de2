package checkout

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// safeSettings are the git settings that describe a repo. The others can run commands, or hold a credential.
var safeSettings = regexp.MustCompile(`^(core\.(repositoryformatversion|filemode|bare|logallrefupdates|worktree|symlinks|ignorecase)` +
	`|extensions\.(objectformat|refstorage)|remote\..+\.(url|fetch)|branch\..+\.(remote|merge)|submodule\..+\.(url|active)|push\.autosetupremote)$`)

var credentialInURL = regexp.MustCompile(`^(https?://)[^/]*@`)

// Adopt makes a restored checkout the new workspace's own. It changes no file of the work tree.
func Adopt(dir string, request protocol.Adopt) error {
	base := outside(dir)
	if request.Foreign {
		if err := sanitizeGitDirs(base, dir); err != nil {
			return fmt.Errorf("the snapshot's git folder cannot be made safe (%w); ask its owner for a snapshot of an ordinary git checkout", err)
		}
	}
	if request.Branch == "" {
		return nil
	}
	failed := func(err error) error {
		return fmt.Errorf("cannot start the branch %s (%w); restore it under the snapshot's own branch", request.Branch, err)
	}
	g, err := seal(base, dir)
	if err != nil {
		return failed(err)
	}
	defer g.close()
	ref := "refs/heads/" + request.Branch
	if current, _ := g.output("symbolic-ref", "--quiet", "HEAD"); strings.TrimSpace(current) == ref {
		return nil
	} else if g.has(ref) {
		return fmt.Errorf("the snapshot already has a branch %s; restore it under another name, then run git switch in that workspace", request.Branch)
	}
	if g.has("HEAD") {
		err = g.run("update-ref", ref, "HEAD")
	}
	if err := errors.Join(err, g.setHead(ref), base.run("config", "--file", g.common+"/config", "push.autoSetupRemote", "true")); err != nil {
		return failed(err)
	}
	return nil
}

// sanitizeGitDirs takes the hooks and active settings out of another user's repo and its submodules,
// which even `git status` in a prompt would run.
func sanitizeGitDirs(base git, dir string) error {
	top := filepath.Join(dir, ".git")
	if info, err := os.Lstat(top); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil || !info.IsDir() {
		return errors.New(".git is not a folder")
	}
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return err
	}
	// A submodule's git folder can be anywhere, and have any name.
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil && path == dir+"/lost+found":
			return nil // the volume's own
		case err != nil:
			return err
		case entry.Name() == ".git" && !entry.IsDir() && (!entry.Type().IsRegular() || !underGit(dir, gitFileTarget(base, path))):
			return os.Remove(path)
		case entry.IsDir() && underGit(dir, path) && (entry.Name() == ".git" || isGitFolder(path)):
			return errors.Join(os.RemoveAll(path+"/hooks"), os.RemoveAll(path+"/commondir"), os.RemoveAll(path+"/config.worktree"), rewriteConfig(base, path+"/config"))
		}
		return nil
	})
}

// underGit reports whether path is within a .git of the checkout, and so no file of a work tree.
func underGit(checkout, path string) bool {
	rest, within := strings.CutPrefix(path, checkout+"/")
	return within && slices.Contains(strings.Split(rest, "/"), ".git")
}

func isGitFolder(path string) bool {
	has := func(name string) bool { _, err := os.Lstat(filepath.Join(path, name)); return err == nil }
	return has("HEAD") && (has("objects") || has("commondir"))
}

// gitFileTarget returns the folder that a submodule's .git file names, or "" for none.
func gitFileTarget(g git, path string) string {
	named, err := g.output("rev-parse", "--resolve-git-dir", path)
	if err != nil {
		return ""
	}
	target, _ := filepath.EvalSymlinks(strings.TrimSuffix(named, "\n"))
	return target
}

// lfsSettings are those of `git lfs install`, without which large files would be committed whole.
var lfsSettings = []string{
	"filter.lfs.clean\ngit-lfs clean -- %f", "filter.lfs.smudge\ngit-lfs smudge -- %f", "filter.lfs.process\ngit-lfs filter-process", "filter.lfs.required\ntrue",
}

func rewriteConfig(g git, path string) error {
	old := ""
	if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() {
		old, _ = g.output("config", "--file", path, "--null", "--list")
	}
	err := os.RemoveAll(path)
	for entry := range strings.SplitSeq(old, "\x00") {
		if key, value, _ := strings.Cut(entry, "\n"); safeSettings.MatchString(key) || slices.Contains(lfsSettings, entry) {
			err = errors.Join(err, g.run("config", "--file", path, "--add", "--", key, credentialInURL.ReplaceAllString(value, "$1")))
		}
	}
	return err
}
