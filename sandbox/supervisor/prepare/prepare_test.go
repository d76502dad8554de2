//go:build linux

package prepare

import (
	"os/exec"
	"strings"
	"testing"
)

func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestANearMissIsNamed(t *testing.T) {
	for name, named := range map[string]bool{
		".devcontainer/DevContainer.json": true, ".DevContainer/devcontainer.json": true, ".DevContainer.json": true, "devcontainer.json": true,
		"devcontainer/devcontainer.json": true, ".devcontainer/.devcontainer.json": true, ".devcontainer/devcontainer.jsonc": true,
		".devcontainer/devcontainer.json.txt": true, ".dev-container/dev_container.yml": true, ".devcontainer/go/Devcontainer.json": true,
		".devcontainer/devcontainer.json.bak": false, ".devcontainer/devcontainer-lock.json": false, "docs/devcontainer.json": false,
	} {
		dir := t.TempDir()
		sh(t, dir, "mkdir -p $(dirname "+name+"); echo {} >"+name)
		if got := FindDevcontainer(dir); got.Path != "" || (got.Misnamed == name) != named {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	dir := t.TempDir()
	sh(t, dir, "mkdir .ambient; touch .ambient/IDE.json")
	if got := FindIDEFile(dir); got == nil || !strings.Contains(got.Problem, ".ambient/IDE.json") {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyAFileOfTheCheckoutIsRead(t *testing.T) {
	for script, readable := range map[string]bool{
		"ln -s real": true, `ln -s "$PWD/real"`: true, "ln -s ../secret": false, "ln -s missing": false, "mkfifo": false, "truncate -s 1M": false,
	} {
		dir := t.TempDir()
		sh(t, dir, "echo secret >secret; mkdir w; cd w; echo {} >real; "+script+" .devcontainer.json")
		if got := FindDevcontainer(dir + "/w"); (string(got.Content) == "{}\n") != readable || (got.Problem == "") != readable {
			t.Errorf("%s: got %+v", script, got)
		}
	}
}

func TestTheUsersOwnIdentityWins(t *testing.T) {
	const name, own = `Zoë "Z" \ #1`, `printf '[user]\nname = Own\n'`
	for _, c := range []struct{ before, value, want string }{
		{"true", name, name},
		{"git config --global user.name Former", name, name},
		{"git config --global user.name Former", "", ""},
		{own + " >.gitconfig", name, "Own"},
		{own + " >.gitconfig", "", "Own"},
		{"mkdir -p .config/git; " + own + " >.config/git/config", name, "Own"},
		{own + " >work; git config --global includeIf.gitdir:~/w/.path work", name, "Own"},
		{"git config -f dotfiles/config user.name Former; ln -s dotfiles/config .gitconfig", name, "Former"},
		{"git config -f dotfiles/config color.ui false; ln -s dotfiles/config .gitconfig", name, name},
	} {
		home := t.TempDir()
		t.Setenv("HOME", home)
		t.Setenv("XDG_CONFIG_HOME", "")
		t.Setenv("GIT_CONFIG_NOSYSTEM", "1")
		dotfiles := sh(t, home, "git init -q w; mkdir dotfiles; touch dotfiles/config; "+c.before+"; cat dotfiles/config")
		err := setIdentity(home, "name", c.value, []string{"Former"})
		if got := sh(t, home, "git -C w config user.name || true"); err != nil || got != c.want || sh(t, home, "cat dotfiles/config") != dotfiles {
			t.Errorf("%s: got %q, %v", c.before, got, err)
		}
	}
}
