package inpod

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

func shell(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

func TestSetUpVolumeMovesTheHome(t *testing.T) {
	for name, c := range map[string]struct{ before, user, want string }{
		"not from the pool":     {"mkdir home; touch home/a", "alice", "./home/a"},
		"from the pool":         {"mkdir -p home homes/alice homes/node; touch homes/alice/a homes/node/b", "alice", "./home/a"},
		"cut short, no home":    {"mkdir -p homes/alice; touch homes/alice/a", "alice", "./home/a"},
		"cut short, moved":      {"mkdir -p home homes/node; touch home/a homes/node/b", "alice", "./home/a"},
		"home is now a link":    {"mkdir -p home homes/real; touch homes/real/a; ln -s real homes/alice", "alice", "./home/alice ./home/real/a"},
		"nobody moved in":       {"mkdir -p home homes/alice; touch homes/alice/a homes/" + unassignedFile, "alice", ""},
		"two homes":             {"mkdir -p home homes/alice; touch home/a homes/alice/b", "alice", "./home/a ./homes/alice/b"},
		"beside the person pod": {"mkdir -p home homes/alice; touch homes/alice/a", "", "./homes/alice/a"},
	} {
		volume := t.TempDir()
		shell(t, volume, c.before)
		for range 2 {
			if err := SetUpVolume(volume, c.user); err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			if got := shell(t, volume, "test -d home -a ! -L home; find . ! -type d | sort"); got != c.want {
				t.Errorf("%s: the volume has %s, not %s", name, got, c.want)
			}
		}
	}
}

func TestCopyHomes(t *testing.T) {
	image, volume := t.TempDir(), t.TempDir()
	if err := CopyHomes(image+"/home", volume); err != nil {
		t.Fatal("without /home:", err)
	}
	shell(t, image, "mkdir -p var/brew/bin; ln -s var home; echo 'echo ran' >var/brew/tool; chmod +x var/brew/tool; ln -s ../tool var/brew/bin/tool")
	if err := CopyHomes(image+"/home", volume); err != nil {
		t.Fatal(err)
	} else if got := shell(t, volume, "homes/brew/bin/tool"); got != "ran" {
		t.Errorf("the image's tool printed %q", got)
	}
	if err := os.Truncate(image+"/var/brew/tool", maxHomes); err != nil {
		t.Fatal(err)
	} else if err := CopyHomes(image+"/home", volume); err == nil || !strings.Contains(err.Error(), "64 MiB") {
		t.Errorf("too much gave %v", err)
	}
	shell(t, volume, "cd homes; rm "+unassignedFile+"; mkdir alice; touch alice/work")
	if err := CopyHomes(image+"/home", volume); err != nil || !exists(volume, "homes/alice/work") {
		t.Errorf("a repeat has lost the user's work: %v", err)
	}
}
