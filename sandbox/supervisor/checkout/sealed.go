package checkout

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// descriptiveSetting matches the settings that say how a repo and its files are stored, with their values. None names a program.
var descriptiveSetting = regexp.MustCompile(`^(core|extensions)\.(repositoryformatversion|objectformat|refstorage` +
	`|filemode|symlinks|ignorecase|autocrlf|eol|sparsecheckout|sparsecheckoutcone)\n([\w-]+)$`)

// Outside returns a git command that sees no repo, and has the user's home. devcontainer.json sets the variables of
// this process, so they are left out, and programs and libraries are looked for only outside the checkout.
func Outside(checkout string, args ...string) *exec.Cmd {
	return outside(checkout).command(args...)
}

func outside(checkout string) git {
	resolved, _ := filepath.EvalSymlinks(checkout)
	distrusted := func(path string) bool {
		target, _ := filepath.EvalSymlinks(path)
		return !filepath.IsAbs(path) || target == "" ||
			strings.HasPrefix(filepath.Clean(path)+"/", checkout+"/") || strings.HasPrefix(target+"/", resolved+"/")
	}
	g := git{program: "/usr/bin/git", dir: "/", stderr: io.Discard, env: []string{"HOME=" + os.Getenv("HOME")}}
	for _, name := range []string{"PATH", "LD_LIBRARY_PATH", "XDG_CONFIG_HOME", "GIT_CONFIG_SYSTEM"} {
		if kept := slices.DeleteFunc(filepath.SplitList(os.Getenv(name)), distrusted); len(kept) > 0 {
			g.env = append(g.env, name+"="+strings.Join(kept, ":"))
		}
	}
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		if path, err := exec.LookPath(filepath.Join(dir, "git")); err == nil && !distrusted(dir) && !distrusted(path) {
			g.program = path
			break
		}
	}
	return g
}

// sealed runs git on a repo without its hooks and settings, which an agent or another user may have written.
// Overriding them one by one would miss some, and they can change meanwhile. So git gets a temporary git
// folder, which links to the repo's objects, refs and index. It does not get the user's settings either,
// since a .gitattributes chooses among their filters.
type sealed struct {
	git
	temp string
	// own is the work tree's git folder. It differs from common only in a linked work tree.
	own, common string
}

// seal opens the repo whose work tree is dir. base is from outside.
func seal(base git, dir string) (s *sealed, err error) {
	s = &sealed{git: base}
	if s.own, err = base.output("rev-parse", "--resolve-git-dir", dir+"/.git"); err != nil {
		return nil, err
	}
	s.own = strings.TrimSuffix(s.own, "\n")
	s.common = s.own
	if named, err := readSmall(s.own + "/commondir"); err == nil {
		if s.common = strings.TrimSpace(named); !filepath.IsAbs(s.common) {
			s.common = s.own + "/" + s.common
		}
	}
	for _, parent := range []string{"/tmp", "/dev/shm", os.Getenv("HOME")} { // a filesystem_policy may rule out any
		if s.temp, err = os.MkdirTemp(parent, "postern-git-"); err == nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.link(), s.configure(base)); err != nil {
		s.close()
		return nil, err
	}
	s.args = append(s.args, "-C", dir)
	s.env = slices.Concat(base.env, []string{
		"GIT_DIR=" + s.temp, "GIT_WORK_TREE=" + dir, "HOME=" + s.temp, "XDG_CONFIG_HOME=" + s.temp, "GIT_CONFIG_NOSYSTEM=1",
		"GIT_OPTIONAL_LOCKS=0", "GIT_NO_REPLACE_OBJECTS=1", "GIT_ALLOW_PROTOCOL=",
	})
	return s, nil
}

func (s *sealed) close() { _ = os.RemoveAll(s.temp) }

func (s *sealed) link() error {
	head, err := readSmall(s.own + "/HEAD")
	err = errors.Join(err, os.WriteFile(s.temp+"/HEAD", []byte(head), 0o600))
	targets, _ := filepath.Glob(s.own + "/sharedindex.*")
	targets = append(targets, s.own+"/index")
	for name := range strings.FieldsSeq("objects refs packed-refs reftable logs info shallow") {
		targets = append(targets, s.common+"/"+name)
	}
	for _, target := range targets {
		if _, missing := os.Stat(target); missing == nil {
			err = errors.Join(err, os.Symlink(target, filepath.Join(s.temp, filepath.Base(target))))
		}
	}
	return err
}

// configure keeps the descriptive settings of the image, the user and the repo, and the user's files of patterns.
func (s *sealed) configure(base git) error {
	users, _ := base.output("config", "--null", "--list")
	repos, err := base.output("config", "--null", "--list", "--no-includes", "--file", s.common+"/config")
	var config strings.Builder
	for entry := range strings.SplitSeq(users+repos, "\x00") {
		if setting := descriptiveSetting.FindStringSubmatch(entry); setting != nil {
			fmt.Fprintf(&config, "[%s]\n%s = %s\n", setting[1], setting[2], setting[3])
		}
	}
	for key, name := range map[string]string{"core.excludesFile": "ignore", "core.attributesFile": "attributes"} {
		path, _ := base.output("config", "--path", key)
		s.args = append(s.args, "-c", key+"="+cmp.Or(strings.TrimSuffix(path, "\n"), filepath.Join(UserFolder(), name)))
	}
	return errors.Join(err, os.WriteFile(s.temp+"/config", []byte(config.String()), 0o600))
}

// UserFolder holds the user's files for git, apart from ~/.gitconfig.
func UserFolder() string {
	return filepath.Join(cmp.Or(os.Getenv("XDG_CONFIG_HOME"), filepath.Join(os.Getenv("HOME"), ".config")), "git")
}

// setHead puts the repo on a branch.
func (s *sealed) setHead(ref string) error {
	if err := s.run("symbolic-ref", "HEAD", ref); err != nil {
		return err
	}
	head, err := os.ReadFile(s.temp + "/HEAD")
	if err != nil {
		return err
	}
	lock := s.own + "/HEAD.lock" // renamed, so that no link is written through
	if err := errors.Join(os.RemoveAll(lock), os.WriteFile(lock, head, 0o644)); err != nil {
		return err
	}
	return os.Rename(lock, s.own+"/HEAD")
}
