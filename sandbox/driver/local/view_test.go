//go:build linux

package local

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestNoMountShowsTheDataFolder(t *testing.T) {
	dir, _ := resolve(t.TempDir())
	run := func(script string) {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatal(err, string(out))
		}
	}
	run("mkdir -p data disk/volumes/1/home data/bin tools; ln -s ../disk/volumes data/workspaces; ln -s data/bin link")
	config := Config{Dir: dir + "/data/workspaces", Secret: []string{dir + "/data", dir + "/later"}}
	for _, mount := range []string{"data", "data/bin", "link", "data/workspaces/1/home", "disk/volumes/1"} {
		config.Mounts = []string{dir + "/tools", dir + "/" + mount}
		if _, err := hostView(config, false); err == nil || !strings.Contains(err.Error(), mount+" would show") {
			t.Errorf("%s: got %v", mount, err)
		}
	}

	t.Setenv("PATH", dir+"/data:/usr/bin:/bin")
	config.Mounts = []string{dir}
	v, err := hostView(config, false)
	run("mkdir later")
	for _, name := range []string{"data", "disk/volumes", "later"} {
		if !slices.Contains(v.hidden(), dir+"/"+name) || err != nil {
			t.Errorf("a mount of the parent shows %s: %v, %v", name, v.hidden(), err)
		}
	}
	// As a PATH entry under /opt does when /opt is the data folder.
	v.visible = []string{dir + "/data/bin", dir + "/tools"}
	if got := v.hidden(); !slices.Equal(got, v.visible[:1]) {
		t.Errorf("hidden: %v", got)
	}
}

func TestTheHostsGitSettingsComeWithoutItsTokens(t *testing.T) {
	list := strings.Join([]string{
		"filter.lfs.clean\ngit-lfs clean -- %f", "init.defaultbranch\ntrunk", "pull.rebase", "core.editor\nvi \"-c\"",
		"http.extraheader\nSECRET", "url.https://SECRET@h/.insteadof\nhttps://h/", "credential.helper\n!echo SECRET", "alias.up\n!curl SECRET",
		"core.sshcommand\nsshpass -p SECRET", "diff.SECRET.textconv\nx", "",
	}, "\x00")
	const rest = "[init]\n\tdefaultbranch = \"trunk\"\n[pull]\n\trebase = \"true\"\n[core]\n\teditor = \"vi \\\"-c\\\"\"\n"
	if got := harmlessGitConfig(list, true); got != "[filter \"lfs\"]\n\tclean = \"git-lfs clean -- %f\"\n"+rest {
		t.Errorf("got:\n%s", got)
	}
	if got := harmlessGitConfig(list, false); got != rest {
		t.Errorf("without git-lfs, got:\n%s", got)
	}
}
