package repo

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/internal/fault"
)

func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", `new() { git init -q -b main "$1"; git -C "$1" -c user.name=a -c user.email=a@b commit -q --allow-empty -m "$1"; }
`+script)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func TestNoRepoLeadsIntoTheDataFolder(t *testing.T) {
	// Each makes a repo at r that git serves, and that has something of the repo data/w.
	for name, script := range map[string]string{
		"a link":                 "ln -s data/w r",
		"the suffix .git":        "ln -s data/w r.git",
		".git as a link":         "mkdir r; ln -s ../data/w/.git r/.git",
		".git as a file":         `mkdir r; printf 'gitdir: ../data/w/.git\r\n' >r/.git`,
		"the path as a file":     "echo gitdir: data/w/.git >r",
		"a linked work tree":     "git -C data/w worktree add -q ../../r",
		"commondir":              "mkdir r; cp data/w/.git/HEAD r; echo ../data/w/.git >r/commondir",
		"behind an invalid .git": "mkdir -p r/.git; touch r/.git/HEAD; ln -s data/w r.git",
		"alternates":             "git clone -q --shared data/w r",
		"relative alternates":    "new r; echo ../../../data/w/.git/objects >r/.git/objects/info/alternates",
		"quoted alternates":      `new r; printf '# one\n"%s/\\144ata/w/.git/objects"\n' "$PWD" >r/.git/objects/info/alternates`,
		"alternates of another":  "git clone -q --shared data/w middle; git clone -q --shared middle r",
		"linked objects":         "git init -q r; rm -r r/.git/objects; ln -s ../../data/w/.git/objects r/.git",
		"one linked pack":        `new r; git -C data/w gc -q; ln -s "$PWD"/data/w/.git/objects/pack/pack-* r/.git/objects/pack`,
		"a link behind a link":   "new r; mkdir far; ln -s ../../../far r/.git/refs/far; ln -s ../data/w/.git/refs/heads far/heads",
	} {
		dir := t.TempDir()
		sh(t, dir, "new data/w; "+script)
		if _, err := PathBranches(t.Context(), dir+"/r", nil); err != nil {
			t.Errorf("%s: git does not serve it anyway: %v", name, err)
		}
		if _, err := PathBranches(t.Context(), dir+"/r", []string{dir + "/data"}); fault.KindOf(err) != fault.Denied || !strings.Contains(err.Error(), "data folder") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestReposBesideAndAroundTheDataFolderAreServed(t *testing.T) {
	dir := t.TempDir()
	sh(t, dir, "new .; new data/w; new data2; ln -s data2 link; git clone -q --shared data2 borrower; git -C data2 worktree add -q ../linked; ln -s ../data/w data2/file")
	for _, name := range []string{"", "/data2", "/link", "/borrower", "/linked"} {
		if got, err := PathBranches(t.Context(), dir+name, []string{dir + "/data"}); err != nil || len(got.Names) == 0 {
			t.Errorf("%q: got %v, %v", name, got, err)
		}
	}
	// The answer does not tell what exists in there.
	for _, name := range []string{"/data", "/data/w", "/data/w/.git", "/data/missing"} {
		if _, err := OpenLocal(dir+name, []string{dir + "/data"}); fault.KindOf(err) != fault.Denied {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

func TestAdviceNamesOnlyHostsThatExist(t *testing.T) {
	host := Remote{Host: "git.example.com"}
	for want, catalog := range map[string]Catalog{
		"ask an admin": {}, "write git.example.com~OWNER~REPO": {Hosts: []Remote{host}}, "write OWNER~REPO": {Hosts: []Remote{host}, Default: &host},
	} {
		if got := catalog.otherRepos(); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestLargeFilesStayInTheirFolder(t *testing.T) {
	dir := t.TempDir()
	id := strings.Fields(sh(t, dir, "new r; mkdir data; echo big | tee data/key | sha256sum"))[0]
	name := "/objects/" + id[:2] + "/" + id[2:4] + "/" + id
	local, err := OpenLocal(dir+"/r", []string{dir + "/data"})
	if err != nil {
		t.Fatal(err)
	}
	opens := func() bool {
		file, err := local.OpenLargeFile(id)
		return err == nil && file.Close() == nil
	}
	if local.PutLargeFile(id, strings.NewReader("other\n")) == nil || local.PutLargeFile("../../x", strings.NewReader("")) == nil || opens() {
		t.Error("a file was stored under a wrong id")
	}
	if err := local.PutLargeFile(id, strings.NewReader("big\n")); err != nil || !opens() || sh(t, dir, "ls r/.git/lfs/tmp") != "" {
		t.Errorf("a file was not stored, or left a copy: %v", err)
	}
	if sh(t, dir, "cp -r r/.git/lfs data; ln -sf $PWD/data/key r/.git/lfs"+name); opens() {
		t.Error("a link to a file was followed")
	}
	if sh(t, dir, "rm -r r/.git/lfs; ln -s ../../data/lfs r/.git"); opens() || local.PutLargeFile(id, strings.NewReader("big\n")) == nil {
		t.Error("a link to a folder was followed")
	}
}
