package e2e

import (
	"archive/zip"
	"io"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

type ideStatus struct {
	State, Reason, Address string
	Notices                []string
}

func requireIDE(t *testing.T, g *rig.Gateway, state, reason string) ideStatus {
	t.Helper()
	status := rig.JSON[ideStatus](g, "alice", "ide status api")
	if status.State != state || !strings.Contains(status.Reason, reason) {
		t.Fatalf("the IDE is %+v, want %s with %q", status, state, reason)
	}
	return status
}

// bundleWithExtension is the real code-server, with the extension acme.greeter beside it.
func bundleWithExtension(t *testing.T) string {
	dir := rig.DiskDir(t) // where hard links to the cache can work
	rig.Sh(t, dir, "from="+browserTool(t, codeServerTool)+"; cp -al $from/. . 2>/dev/null || cp -a $from/. .; mkdir vsix")
	file := rig.Of(os.Create(dir + "/vsix/acme.greeter.vsix")).OK(t)
	defer file.Close()
	archive := zip.NewWriter(file)
	manifest := rig.Of(archive.Create("extension/package.json")).OK(t)
	rig.Of(io.WriteString(manifest, `{"publisher": "acme", "name": "greeter", "version": "1.0.0", "engines": {"vscode": "*"}}`)).OK(t)
	rig.Check(t, archive.Close())
	return dir
}

// Not parallel: Chromium and VS Code keep both processors busy.
func TestBrowserIDE(t *testing.T) {
	repo := rig.NewRepo(t, rig.TempDir(t), "api.git", "main", `mkdir .ambient; echo one >'my notes.txt'
echo '{"customizations": {"vscode": {"settings": {"window.title": "loses", "files.autoSave": "off", "security.workspace.trust.enabled": false}}}}' >.devcontainer.json
cat >.ambient/ide.json <<'END'
{
  "vscode": {
    "extensions": ["acme.greeter"],
    "settings": {"window.title": "Set by the repo", "workbench.startupEditor": "none"}, // over devcontainer.json's
    "tasks": [{"label": "Greet the team", "type": "shell", "command": "echo hello"}],
  },
  "startup": {"openFiles": ["README", "my notes.txt", "../home/alice/.profile"]},
}
END
`+rig.Commit)
	g := rig.Start(t, "--repo", "api="+repo, "--ide-bundle", bundleWithExtension(t), "--agent-command", "cat")
	g.AddUser("bob")
	const data, processes = "~/.local/share/code-server", "cat /proc/[0-9]*/cmdline | grep -ac 'postern/id[e]'"
	g.Run("alice+api", "mkdir -p "+data+"/User; echo '{ /* mine */ }' >"+data+"/User/settings.json").Says("within the checkout").OK()
	session := g.Hold("alice+api")
	requireIDE(t, g, "off", "")
	open := func(what string) rig.Result {
		began := time.Now()
		defer func() { t.Logf("ide open took %s %s", time.Since(began).Round(10*time.Millisecond), what) }()
		return g.Run("alice", "ide open api")
	}
	link := open("with the copying of the bundle").Says("copying the IDE").OK()
	address := requireIDE(t, g, "ready", "").Address

	b := startChromium(t, g)
	b.do("alice", "await page.goto(%q, {waitUntil: 'commit'}); await page.waitForSelector('.monaco-workbench')", link)
	if bar := b.do("alice", "return page.url()"); !strings.HasPrefix(bar, address) || strings.Contains(bar, "code=") {
		t.Errorf("the address bar has %s", bar)
	}
	b.do("alice", `await page.waitForFunction(() => document.title == 'Set by the repo')`)
	b.do("alice", `const tab = (name) => page.locator('.tab', {hasText: name});
		await page.addLocatorHandler(page.getByRole('button', {name: 'Yes, I trust'}), (button) => button.click());
		await tab('README').waitFor(); await tab('my notes.txt').click()`)
	// The dialog about trust can take the keyboard at any moment, so each step that types is repeated until it has worked.
	rig.Eventually(t, "ssh reads the edit", func() bool {
		b.do("alice", `await page.locator('.view-line', {hasText: 'one'}).first().click();
			await page.keyboard.press('Control+a'); await page.keyboard.insertText('one two');
			await page.locator('.tab.dirty').waitFor({timeout: 3000}).catch(() => {}); await page.keyboard.press('Control+s');
			await page.locator('.tab.dirty').waitFor({state: 'detached', timeout: 3000}).catch(() => {})`)
		return g.Run("alice+api", "cat 'my notes.txt'").OK() == "one two"
	})
	rig.Eventually(t, "the repo's task is offered", func() bool {
		return b.do("alice", `await page.keyboard.press('Escape'); await page.keyboard.press('Control+p');
			return page.locator('.quick-input-box input').fill('task ', {timeout: 5000})
				.then(() => page.getByText('Greet the team').first().waitFor({timeout: 10000})).then(() => 'offered', () => 'not yet')`) == "offered"
	})
	b.picture("alice", "ide")

	b.do("bob", "await page.goto(%q); await page.goto(%q)", g.Run("bob", "port url").OK(), address)
	b.sees("bob", "Not found")
	b.picture("bob", "refused")

	// It has no port to share or to reach, and the agent side does not have its socket.
	const reachIDE = "curl -sf -o /dev/null --unix-socket /tmp/postern-ide/http.sock http://ide/version"
	g.Run("alice+api", reachIDE).OK()
	g.Run("alice", "agent start api").OK()
	inAgent(g, reachIDE).Fails(7)
	inAgent(g, "curl -sf --noproxy '' -x $HTTP_PROXY "+address).Fails(22)
	if ports := portsOf(g, "api"); len(ports) != 1 || ports["ide"].URL != address {
		t.Errorf("the ports are %+v", ports)
	}
	rig.Eventually(t, "the extension is installed", func() bool {
		return g.Run("alice+api", "grep -q acme.greeter "+data+"/extensions/extensions.json").Status == 0
	})

	// A new gateway finds it running.
	session.Type("still here\n")
	session.Expect("still here")
	b.do("alice", "await page.goto('about:blank')")
	server := g.Run("alice+api", "cat /tmp/postern-ide/server.json").OK()
	g.Stop(syscall.SIGTERM)
	alice := signedIn(t, g.Start(), "alice")
	alice.get(address + "/version").is(http.StatusOK)
	g.Run("alice+api", "cat /tmp/postern-ide/server.json").Prints(server)

	g.Run("alice", "ide stop api").OK()
	requireIDE(t, g, "off", "")
	alice.get(address).is(http.StatusConflict, "the IDE is off")
	rig.Eventually(t, "nothing of the IDE runs", func() bool { return g.Run("alice+api", processes).Stdout == "0\n" })
	g.Run("alice+api", "git status --porcelain --ignored; cat "+data+"/User/settings.json; grep -c autoSave "+data+"/Machine/settings.json").
		Prints("M \"my notes.txt\"\n{ /* mine */ }\n1")

	g.Run("alice+api", "echo '{}' >"+data+"/User/tasks.json").OK()
	if again := open("with the bundle in place").Says("you have your own"); strings.Contains(again.Stderr, "copying") {
		t.Error("the bundle was copied again")
	}
	g.Run("alice+api", "cat "+data+"/User/tasks.json").Prints("{}")
}

// What an IDE must do to count as ready, for the states that a real one passes too fast or never reaches.
const scriptedIDE = `#!/bin/sh
cat /workspace/barrier
cat ~/private >/workspace/leak
[ -e /workspace/broken ] && echo 'libfoo is missing' && exit 1
exec node -e "require('http').createServer((_, r) => r.writeHead(fs.existsSync('sick') ? 500 : 200).end('scripted')).listen(process.argv[1])" "$2"
`

func TestWebIDEStates(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", `mkdir .ambient; echo '{"vscode": [' >.ambient/ide.json; `+rig.Commit))
	rig.Write(t, g.Path("release/bin/openvscode-server"), scriptedIDE)
	rig.Sh(t, g.Dir, "chmod +x release/bin/*; tar czf whole.tgz release; head -c -6 whole.tgz >cut.tgz; cp whole.tgz bundle.tgz")
	g.Start().Run("alice", "ide open api").Fails(1, "ide.json, line 1", "--ide-bundle")
	requireIDE(t, g, "failed", "PATH")

	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--ide-bundle", g.Path("bundle.tgz"))
	g.Start().Run("alice+api", "mkfifo barrier; touch broken; echo secret >~/private; mkdir -p ~/.cache ~/.openvscode-server").OK()
	rig.Sh(t, g.Dir, "cp cut.tgz bundle.tgz")
	g.Run("alice", "ide open api").Fails(1, "cannot read its --ide-bundle")
	g.Run("alice+api", "ls ~/.cache/postern/ide").Prints("")
	rig.Sh(t, g.Dir, "cp whole.tgz bundle.tgz")

	g.Feed("version: 1\nfilesystem_policy: {read_only: [/usr, /etc, /opt], read_write: [/workspace, /tmp, ~/.cache, ~/.openvscode-server]}", "alice", "policy set api").OK()
	opening := g.Open("alice", "ide open api")
	held := g.Open("alice+api", "exec 3>barrier; echo holding; cat").Expect("holding")
	requireIDE(t, g, "starting", "")
	rig.Check(t, held.Stdin.Close())
	opening.Wait().Fails(1, "libfoo is missing")
	requireIDE(t, g, "failed", "libfoo is missing")
	g.Run("alice+api", "cat leak; rm barrier broken; touch sick").Prints("")
	g.Run("alice", "ide open api").Fails(1, "status 500")
	g.Run("alice+api", "rm sick").OK()

	alice := newWebClient(t, g.HTTP)
	alice.get(g.Run("alice", "ide open api").Says("ide.json is not applied").OK()).is(http.StatusOK, "scripted")
	g.Run("alice", "workspace stop api").OK()
	address := requireIDE(t, g, "pending", "sleeping").Address
	alice.get(address, "Accept", "text/html").is(http.StatusAccepted, "waking api", "starting the IDE", "refresh")
	requireIDE(t, g, "ready", "")

	// One on the PATH goes before the bundle.
	g.Run("alice", "policy unset api").OK()
	g.Feed(`{"remoteEnv": {"PATH": "/workspace/bin:${containerEnv:PATH}"}}`, "alice+api", "cat >.devcontainer.json").OK()
	g.Feed(strings.Replace(scriptedIDE, "'scripted'", "'own'", 1), "alice+api", "mkdir bin; cat >bin/code-server; chmod +x bin/*").OK()
	g.Run("alice", "workspace rebuild api").OK()
	alice.get(address).is(http.StatusOK, "own")
}
