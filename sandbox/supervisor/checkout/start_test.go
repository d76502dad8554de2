package checkout

import (
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestANameIsABranchThenATagThenACommit(t *testing.T) {
	s := newScene(t, `git tag light; git tag -am x rel/v1; git tag both; git tag blob HEAD:file
git switch -q --detach; echo aside >file; commit; git tag aside; echo pull >file; commit; git update-ref refs/pull/1/head HEAD
git switch -q main; echo two >file; commit; git branch both`)
	first, pull := s.sh("git rev-parse light"), s.sh("git -C ~/origin rev-parse refs/pull/1/head")
	// want is the file and the branch, or a part of the error.
	for _, c := range []struct{ name, want, says string }{
		{"light", "one", "is a tag"}, {"rel/v1", "one", "is a tag"}, {"aside", "aside", "is a tag"},
		{"both", "two\nboth", ""}, {"tags/both", "one", "is a tag"},
		{first, "one", "is a commit"}, {strings.ToUpper(first[:7]), "one", "is a commit"}, {pull, "pull", "is a commit"},
		{first[:6], "two\n" + first[:6], "at least 7 digits"}, {"20240101", "two\n20240101", "created from main"},
		{strings.Repeat("1", 40), "the repo has no such commit", ""}, {"blob", "that tag is not on a commit", ""},
	} {
		s.sh(`cd; rm -rf w; git clone -q --no-checkout "file://$HOME/origin" w`)
		var said strings.Builder
		g := forClone(s.dir, &said)
		g.env = append(g.env, "GIT_ALLOW_PROTOCOL=file")
		if err := checkOut(g, protocol.Checkout{Branch: c.name, Base: "main"}); err != nil {
			if err.Error() != c.want {
				t.Errorf("%s: %v", c.name, err)
			}
			continue
		}
		if got := s.sh("cat file; git branch --show-current"); got != c.want || !strings.Contains(said.String(), c.says) {
			t.Errorf("%s: got %q, with %q", c.name, got, &said)
		}
		if unsaved, err := Unsaved(s.dir); err != nil || unsaved != (protocol.Unsaved{}) {
			t.Errorf("%s: a new checkout has %+v, %v", c.name, unsaved, err)
		}
	}
}

func TestLFSWithoutGitLFSIsNamed(t *testing.T) {
	s := newScene(t, "(cd ~/lib; mkdir art; echo '*.psd filter=lfs' >art/.gitattributes; commit); "+withSubmodule)
	if !forClone(s.dir, nil).quiet().usesLFS() {
		t.Error("the submodule's use of LFS was missed")
	}
	s.sh("mkdir ~/bin; cp ~/trap ~/bin/git-lfs")
	t.Setenv("GIT_EXEC_PATH", s.home+"/bin")
	var said strings.Builder
	if FetchLargeFiles(s.dir, &said); !strings.Contains(said.String(), "has no git-lfs") {
		t.Errorf("got %q", &said)
	}
}
