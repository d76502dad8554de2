package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

func TestRepoNeverShowsTheDataFolder(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "first.git", "main", "")
	rig.Sh(t, root, "ln -s first.git link")
	g := rig.StartWithRepo(t, "--repo", "link="+root+"/link")
	g.AddUser("bob")
	g.Run("bob+api", "true").OK()
	bobs := rig.Sh(t, g.Data, "echo $PWD/workspaces/*/workspace")
	for _, url := range []string{bobs, "file://" + bobs + "/.git"} {
		g.Run("alice", "repo add peek "+url).Fails(1, "data folder")
	}
	g.Run("alice+link", "git fetch").OK()
	rig.Sh(t, root, "ln -sfn "+bobs+" link")
	g.Run("alice+link", "git fetch").Fails(128, "data folder")
	g.Run("alice+link+new", "true").Fails(255, "data folder")
}

func TestRepoWithARefusedToken(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	// So many refs that git's request is too large for the gate to repeat.
	rig.Sh(t, rig.NewRepo(t, root, "public.git", "main", ""), `for i in $(seq 4000); do
printf 'commit refs/heads/many\ncommitter a <a@b> %d +0000\ndata 0\n\nreset refs/tags/%d\nfrom refs/heads/many\n\n' $i $i; done | git fast-import --quiet; git pack-refs --all`)
	rig.NewRepo(t, root, "private.git", "main", "")
	backend := rig.GitBackend(t, root)
	forge := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// As GitHub does, it refuses a bad token even where it needs none.
		_, password, sent := r.BasicAuth()
		if password != secret && (sent || !strings.HasPrefix(r.URL.Path, "/public.git/") || strings.Contains(r.RequestURI, "receive-pack")) {
			w.Header().Set("WWW-Authenticate", `Basic realm="forge"`)
			http.Error(w, "Bad credentials", http.StatusUnauthorized)
			return
		}
		backend.ServeHTTP(w, r)
	}))
	url := "https://git.example.test:" + forge.TLSPort
	g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "public="+url+"/public.git", "--repo", "private="+url+"/private.git", "--repo", "gone="+url+"/gone.git")
	create := "provider create --type github --endpoint " + url + " --auto-attach"

	g.Run("alice+private", "true").Fails(255, "none was sent", create)
	g.Feed("GITHUB_TOKEN=ghp_expired0123456789", "alice", create).OK()
	g.Run("alice+private", "true").Fails(255, "refused the token", "provider update github")
	g.Run("alice+public", "cat README; git fetch; git tag | wc -l").Prints("public.git\n4000")
	for _, command := range []string{"git push", "git fetch " + url + "/private.git"} {
		g.Run("alice+public", command).Fails(128, "Bad credentials", "provider update github")
	}
	g.Feed("GITHUB_TOKEN="+secret, "alice", "provider update github").OK()
	g.Run("alice+public", "git push -q; git fetch "+url+"/gone.git").Fails(128, "gone.git was not found", "repo list")
	g.Run("alice+gone", "true").Fails(255, "was not found")
	g.Run("alice", "provider detach github public").OK()
	g.Run("alice+public", "git push").Fails(128, "has no provider", create)
}

func TestRepoLargeFiles(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t) // the cluster's image has no git-lfs
	root := rig.TempDir(t)
	rig.Sh(t, root, `for repo in lib art; do git init -q -b main $repo; (cd $repo; git lfs install --local; git lfs track '*.bin'; echo $repo >a.bin; `+rig.Commit+`); done
cd art; git submodule -q add `+root+`/lib; `+rig.Commit+`; git tag v1; echo lost >lost.bin; `+rig.Commit+`
find .git/lfs -name $(echo lost | sha256sum | cut -c-64) -delete`)
	g := rig.Start(t, "--repo", "lib="+root+"/lib")
	g.Run("alice", "repo add art "+root+"/art --writable").OK()

	if r := g.Run("alice+art+v1", "cat a.bin lib/a.bin; git status --porcelain").Prints("art\nlib").Says("v1 is a tag"); strings.Contains(r.Stderr, "warning") {
		t.Errorf("the login warned: %s", r.Stderr)
	}
	g.Run("alice+art+v1", "git switch -qc new; echo new >new.bin; "+rig.Commit+"; git push -q >/dev/null; git show :new.bin | cut -c-7").Prints("version\noid sha\nsize 4")
	if got := rig.Sh(t, root+"/art", "git show new:new.bin | git lfs smudge"); got != "new" {
		t.Errorf("the push delivered %q", got)
	}
	g.Run("alice+art", "cat a.bin; head -c7 lost.bin").Prints("art\nversion").Says("were not fetched", "git lfs pull")
	g.Run("alice+lib", "echo new >new.bin; "+rig.Commit+"; git lfs push origin main").Fails(2, "read-only")
}

func TestRepoLargeFilesOnAForge(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	root := rig.TempDir(t)
	id := rig.Sh(t, root, "echo large | sha256sum | cut -c-64")
	rig.NewRepo(t, root, "art.git", "main", `echo '*.bin filter=lfs -text' >.gitattributes
printf 'version https://git-lfs.github.com/spec/v1\noid sha256:`+id+`\nsize 6\n' >a.bin; `+rig.Commit)
	backend := rig.GitBackend(t, root)
	forge := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch _, password, _ := r.BasicAuth(); {
		case r.URL.Path == "/store/"+id && r.Header.Get("Authorization") == "Signed once":
			_, _ = io.WriteString(w, "large\n")
		case password != secret:
			w.WriteHeader(http.StatusUnauthorized)
		case r.Method == http.MethodPost && r.URL.Path == "/art.git/info/lfs/objects/batch":
			w.Header().Set("Content-Type", "application/vnd.git-lfs+json")
			_, _ = fmt.Fprintf(w, `{"objects": [{"oid": %q, "size": 6, "actions": {"download": {"href": "https://%s/store/%[1]s", "header": {"Authorization": "Signed once"}}}}]}`, id, r.Host)
		default:
			backend.ServeHTTP(w, r)
		}
	}))
	url := "https://git.example.test:" + forge.TLSPort
	g := rig.Start(t, "--upstream-ca", forge.CAFile, "--repo", "art="+url+"/art.git")
	g.Feed("GITHUB_TOKEN="+secret, "alice", "provider create --type github --auto-attach --endpoint "+url).OK()
	g.Run("alice+art", "cat a.bin; git status --porcelain").Prints("large")
	g.Feed("GITHUB_TOKEN=ghp_expired0123456789", "alice", "provider update github").OK()
	g.Run("alice+art", "rm -r .git/lfs; git lfs fetch").Fails(2, "provider update github")
}

func TestWorkspaceFollowsItsSettingsAndBranch(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--agent-command", "cat", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", "echo {} >.DevContainer.json; "+rig.Commit))
	const name, misnamed = "git config user.name || true", ".DevContainer.json is not applied"
	g.Run("alice+api", "git switch -qc other").Says(misnamed, "`workspace rebuild api+main`")
	rig.Eventually(t, "the list has the branch", func() bool {
		return strings.Contains(g.Run("alice", "workspace list --json").OK(), `"checked_out": "other"`)
	})
	if got := g.Run("alice", "workspace environment api").OK(); !strings.Contains(got, misnamed) {
		t.Errorf("the environment is:\n%s", got)
	}

	g.Run("alice", "agent start api").OK()
	for _, value := range []string{"First", "Second"} {
		g.Run("alice", "settings set git_name "+value).OK()
		g.Run("alice+api", name).Prints(value)
		inAgent(g, name).Prints(value)
	}
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice", "settings set git_name Third").OK()
	g.Run("alice+api", name).Prints("Third").Says(misnamed)
	g.Run("alice", "settings unset git_name").OK()
	g.Run("alice+api", name).Prints("")
	g.Run("alice", "settings set dotfiles_repo api").Says("that you create from now on")
}
