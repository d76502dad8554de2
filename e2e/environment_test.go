package e2e

import (
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// withDevcontainer is a script for rig.NewRepo.
func withDevcontainer(json string) string {
	return "mkdir .devcontainer; cat >.devcontainer/devcontainer.json <<'END'\n" + json + "\nEND\n" + rig.Commit
}

func TestWorkspaceDevcontainer(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	g := rig.Start(t, "--agent-command", "cat", "--repo", "api="+rig.NewRepo(t, root, "api.git", "main", withDevcontainer(`{
  // as people write it
  "containerEnv": {"WHERE": "${containerWorkspaceFolder}/src", "HTTPS_PROXY": "http://elsewhere"},
  "remoteEnv": {"PATH": "/workspace/bin:${containerEnv:PATH}", "STOLEN": "${localEnv:HOME}"},
  "initializeCommand": "touch `+root+`/on-the-host",
  "onCreateCommand": "echo create >>~/hooks; echo visible output",
  "updateContentCommand": ["sh", "-c", "echo \"$0\" >>~/hooks", "update; $not expanded"],
  "postCreateCommand": {"one": "echo post >>~/hooks", "two": ["touch", "/tmp/two"]},
  "postStartCommand": "echo start >>~/hooks; sleep 600 &",
  "postAttachCommand": "echo attached in $WHERE",
  "forwardPorts": [3000],
  "features": {"registry.example.com/features/go:1": {}},
  "privileged": true,
  "customizations": {"vscode": {"settings": {"editor.tabSize": 8}, "extensions": ["golang.go"]}},
}`)))
	const created = "create\nupdate; $not expanded\npost\nstart"
	g.Run("alice+api", "cat ~/hooks; ls /tmp/two").Prints(created+"\n/tmp/two").
		Says("visible output", "initializeCommand", "features", "privileged", "HTTPS_PROXY", "golang.go")
	const probe = `echo $WHERE [$STOLEN] $HTTPS_PROXY $(bash -lc 'echo $PATH' | grep -c /workspace/bin:)`
	const environment = "/workspace/src [] http://127.0.0.1:13128 1"
	if r := g.Run("alice+api", probe+"; git status --porcelain; grep -o tabSize ~/.vscode-server/data/Machine/settings.json").Prints(environment + "\ntabSize"); r.Stderr != "" {
		t.Errorf("a warm login printed %q", r.Stderr)
	}
	g.Open("alice+api", "", "-tt").Expect("attached in /workspace/src").Expect("alice@api").Type("exit\n")
	g.Run("alice", "agent start api").OK()
	inAgent(g, probe).Prints(environment)
	if rig.Sh(t, root, "ls") != "api.git" || !strings.Contains(g.Run("alice", "ssh-config").OK(), "LocalForward 3000 localhost:3000") ||
		!strings.Contains(g.Run("alice", "workspace environment api").OK(), "privileged") {
		t.Error("initializeCommand ran, or the ports or notices were lost")
	}

	// What the agent writes into the file takes effect only when the person says so.
	inAgent(g, `echo '{"containerEnv": {"WHERE": "new"}, "onCreateCommand": "echo again >>~/hooks; exit 9", "postCreateCommand": "echo never >>~/hooks"}' >.devcontainer/devcontainer.json`).OK()
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "echo $WHERE; cat ~/hooks").Prints("/workspace/src\n" + created + "\nstart")
	held := g.Hold("alice+api")
	g.Run("alice", "workspace rebuild api").Fails(1, "--yes")
	g.Run("alice", "workspace rebuild api --yes").Says("onCreateCommand failed (exit status 9)").Prints("api+main is ready.")
	held.Wait().Fails(255, "being rebuilt")
	g.Run("alice+api", "echo $WHERE; tail -2 ~/hooks; echo '{\n\"image\": }' >.devcontainer/devcontainer.json").Prints("new\nstart\nagain")
	g.Run("alice", "workspace rebuild api --yes").Says("is not applied", "line 2").OK()
	g.Run("alice+api", "echo $WHERE").Prints("new")
}

func TestWorkspaceOpensAfterAHookHangs(t *testing.T) {
	t.Parallel()
	g := rig.Start(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", withDevcontainer(`{"onCreateCommand": "echo stuck; sleep 9999"}`)))
	waiting := g.Open("alice+api", "true").Expect("stuck")
	g.Run("alice", "workspace stop api").OK()
	waiting.Wait().Fails(255, "stopped the workspace")
	g.Run("alice+api", "cat README").Prints("api.git")
}

func TestWorkspaceDotfilesAndGitIdentity(t *testing.T) {
	t.Parallel()
	root := rig.TempDir(t)
	rig.NewRepo(t, root, "alice/links.git", "main", "echo 'export FROM=dotfiles' >.bashrc; printf '[user]\\nemail = own@example.com\\n' >.gitconfig; "+rig.Commit)
	rig.NewRepo(t, root, "alice/script.git", "main", "echo 'touch ~/installed' >install.sh; "+rig.Commit)
	url := rig.Serve(t, rig.PublicIP, rig.GitBackend(t, root))
	g := rig.StartWithRepo(t, "--git-host", url, "--egress", "enforce")
	for _, setting := range []string{"git_name 'Zoë O'\\''Neil'", "git_email zoe@example.com", "dotfiles_repo alice~links"} {
		g.Run("alice", "settings set "+setting).OK()
	}
	g.Run("alice", "settings set dotfiles_repo https://me:hunter2@git.example.test/x").Fails(1, "without a credential")
	g.Run("alice+api", "echo $FROM; git config user.name; git config user.email").Prints("dotfiles\nZoë O'Neil\nown@example.com")
	g.Run("alice+api", "git -C ~/dotfiles status --short").Prints("")
	g.Run("alice+api", "git -C ~/dotfiles fetch").Fails(128, "no rule allows it") // the access was for the clone only

	g.Run("alice", "settings set dotfiles_repo "+url+"/alice/script.git").OK()
	g.Run("alice+api+second", "ls ~; git config user.email").Prints("dotfiles\ninstalled\nzoe@example.com")
	g.Run("alice", "settings set dotfiles_repo alice/missing").OK()
	g.Run("alice+api+third", "cat README").Prints("api.git").Says("dotfiles were not installed")
	g.AddUser("bob")
	g.Run("bob+api", "ls ~; git config user.name; true").Prints("")
}

func TestDriverUsesTheReposImage(t *testing.T) {
	t.Parallel()
	registry := rig.NewRegistry(t)
	// The test cluster takes plain HTTP only from a registry of this name.
	name := func(image string) string { return strings.Replace(image, "127.0.0.1", "localhost", 1) }
	one, two, other := name(registry.Push("team/one", "one", "FROM_IMAGE=yes")), name(registry.Push("team/two", "two")), name(registry.Push("other/three", "three"))
	g := rig.Start(t, "--agent-command", "cat", "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main",
		withDevcontainer(`{"image": "`+one+`", "postCreateCommand": "cat `+rig.MarkerFile+` >~/hook-ran-in"}`)))
	const marker = "cat " + rig.MarkerFile + " 2>/dev/null || echo default"
	rebuild := func(image string) rig.Result {
		g.Feed(`{"image": "`+image+`"}`, "alice+api", "cat >.devcontainer/devcontainer.json").OK()
		return g.Run("alice", "workspace rebuild api --yes")
	}

	g.Run("alice+api+early", marker).Prints("default").Says("private address", "--allow-image")
	if registry.Requests.String() != "" {
		t.Fatalf("a repo made the gateway ask a private registry:\n%s", &registry.Requests)
	}
	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--allow-image", name(registry.Host)+"/team/*")
	g.Start().Run("alice+api", marker+"; cat ~/hook-ran-in; echo $FROM_IMAGE; echo kept >work").Prints("one\none\nyes")
	g.Run("alice+api", "test -k /tmp && test -w /tmp").OK() // which this image lacks
	g.Run("alice", "agent start api").OK()
	inAgent(g, marker).Prints("one")

	rebuild(two).OK()
	g.Run("alice+api", marker+"; cat work").Prints("two\nkept")
	inAgent(g, marker).Prints("two")
	g.Run("alice", "agent stop api").OK()
	rebuild(other).Says("not among the images that this gateway allows").OK()
	rebuild(name(registry.Host) + "/team/missing:1").Says("the repo's image is not used").OK()
	g.Run("alice+api", marker+"; cat work").Prints("default\nkept")
}
