package checkout

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// scene is a home folder that has a repo, origin, and its clone, w.
type scene struct {
	t         *testing.T
	home, dir string
}

func newScene(t *testing.T, origin string) scene {
	home := t.TempDir()
	for name, value := range map[string]string{
		"HOME": home, "XDG_CONFIG_HOME": "", "GIT_CONFIG_NOSYSTEM": "1", "GIT_ALLOW_PROTOCOL": "file:ssh",
		"GIT_AUTHOR_NAME": "a", "GIT_AUTHOR_EMAIL": "a@b", "GIT_COMMITTER_NAME": "a", "GIT_COMMITTER_EMAIL": "a@b",
	} {
		t.Setenv(name, value)
	}
	s := scene{t, home, home}
	s.sh(`printf '#!/bin/sh\ntouch %s/ran; exit 1\n' ~ >trap; chmod +x trap
git init -q -b main lib; (cd lib; echo lib >file; commit)
git init -q -b main origin; cd origin; echo one >file; commit; ` + origin + `
cd; git clone -q --recurse-submodules "file://$HOME/origin" w`)
	s.dir += "/w"
	return s
}

func (s scene) sh(script string) string {
	s.t.Helper()
	cmd := exec.Command("sh", "-ec", "commit() { git add -A; git commit -qm change; }\n"+script)
	cmd.Dir = s.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func (s scene) trapped() bool { return os.Remove(s.home+"/ran") == nil }

const withSubmodule = "git submodule -q add ~/lib sub; commit"

func TestNothingOfTheCheckoutIsRun(t *testing.T) {
	const hooks = "for h in post-index-change reference-transaction; do cp ~/trap $d/$h; done"
	for name, script := range map[string]string{
		"fsmonitor":               "git config core.fsmonitor ~/trap",
		"hooks":                   "d=.git/hooks; mkdir -p $d; " + hooks,
		"hooksPath":               "d=.git/mine; mkdir $d; git config core.hooksPath $d; " + hooks,
		"a filter":                "echo '* filter=x' >.git/info/attributes; git config filter.x.clean ~/trap",
		"a filter named lfs":      "echo '* filter=lfs' >.git/info/attributes; git config filter.lfs.process ~/trap",
		"the user's filter":       "echo '* filter=x' >.git/info/attributes; git config --global filter.x.clean ~/trap",
		"an include":              "git config -f .git/more core.fsmonitor ~/trap; git config include.path more",
		"the work tree's own":     "git config extensions.worktreeConfig true; git config --worktree core.fsmonitor ~/trap",
		"a submodule's fsmonitor": "git -C sub config core.fsmonitor ~/trap",
		"a submodule's filter":    "echo '* filter=x' >.git/modules/sub/info/attributes; git -C sub config filter.x.clean ~/trap",
		"a signature's check": `git config log.showSignature true; git config gpg.program ~/trap
git update-ref refs/stash -m x $(git cat-file commit stash | sed '/^committer/a gpgsig -----BEGIN PGP SIGNATURE-----' | git hash-object -w -t commit --stdin)
git reflog delete stash@{1}`,
		"a lazy fetch": `git config core.repositoryformatversion 1; git config extensions.partialClone far; git config remote.far.url ssh://far.invalid/x
git config core.sshCommand ~/trap; printf '%040d\n' 1 >.git/refs/heads/lost`,
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, withSubmodule)
			s.sh("echo stashed >file; git stash -q; touch new; " + script)
			const stale = "touch -d 2001-01-01 file sub/file"
			if s.sh(stale + "; (git status; git stash list; git cat-file -e lost; git update-ref refs/x HEAD) >/dev/null 2>&1 || true; touch -d 2002-01-01 file sub/file"); !s.trapped() {
				t.Fatal("the trap does not work")
			}
			if got, err := Unsaved(s.dir); s.trapped() || err != nil || got != (protocol.Unsaved{Files: 1, Stashes: 1}) {
				t.Errorf("the check ran it, or gave %+v, %v", got, err)
			}
			if err := Adopt(s.dir, protocol.Adopt{Branch: "other"}); s.trapped() || err != nil || Head(s.dir) != "other" {
				t.Errorf("a restore ran it, or is on %q: %v", Head(s.dir), err)
			}
			s.sh(`test "$(cat .git/refs/heads/other)" = "$(cat .git/refs/heads/main)"`)
		})
	}
}

func TestTheVariablesOfADevcontainerRunNothing(t *testing.T) {
	s := newScene(t, "mkdir bin; cp ~/trap bin/git; commit")
	s.sh("ln -s w/bin ~/linked")
	t.Setenv("PATH", s.dir+"/bin:bin:"+s.home+"/linked:"+os.Getenv("PATH"))
	t.Setenv("GIT_CONFIG_PARAMETERS", "'core.fsmonitor="+s.home+"/trap'")
	if got, err := Unsaved(s.dir); s.trapped() || err != nil || got != (protocol.Unsaved{}) {
		t.Errorf("it ran, or gave %+v, %v", got, err)
	}
}

func TestUnsaved(t *testing.T) {
	for script, want := range map[string]protocol.Unsaved{
		"true": {},
		"echo x >file; echo y >new; mkdir dir; touch dir/a dir/b":                            {Files: 3},
		"git switch -qc b; echo x >file; commit; git switch -q main":                         {Commits: 1},
		"echo x >file; git config core.worktree ~/origin":                                    {Files: 1},
		"touch new; git config core.excludesFile ~/all; echo '*' >~/all":                     {Files: 1},
		"touch new; git config --global core.excludesFile '~/all'; echo '*' >~/all":          {},
		"touch new; mkdir -p ~/.config/git; echo new >~/.config/git/ignore":                  {},
		"chmod +x file; git config core.fileMode false; git update-index --split-index":      {},
		"git gc -q; mv .git ~/elsewhere; echo gitdir: ../elsewhere >.git; rm -r sub":         {Files: 1},
		"git config submodule.sub.ignore all; echo x >sub/file":                              {Files: 1},
		"cd sub; git switch -qc b; echo x >file; commit; git switch -q --detach origin/main": {Commits: 1},
	} {
		s := newScene(t, withSubmodule)
		s.sh(script)
		if got, err := Unsaved(s.dir); err != nil || got != want {
			t.Errorf("%s: got %+v, %v", script, got, err)
		}
	}
}

func TestALargeFileIsUnsavedOnlyIfItChanged(t *testing.T) {
	s := newScene(t, `printf 'version https://git-lfs.github.com/spec/v1\noid sha256:%s\nsize 4\n' $(echo big | sha256sum | cut -c-64) | tee same >other; commit`)
	s.sh("echo big >same; echo new >other")
	if got, err := Unsaved(s.dir); err != nil || got.Files != 1 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestHead(t *testing.T) {
	s := newScene(t, "true")
	for _, c := range [][2]string{
		{"git switch -qc fix/é", "fix/é"}, {"git switch -q --detach", s.sh("git rev-parse HEAD")[:12]},
		{"echo ref: refs/heads/.invalid >.git/HEAD", ""}, {"ln -sf ~/origin/.git/HEAD .git/HEAD", ""}, {"rm .git/HEAD; mkfifo .git/HEAD", ""},
	} {
		if s.sh(c[0]); Head(s.dir) != c[1] {
			t.Errorf("%s: got %q", c[0], Head(s.dir))
		}
	}
}
