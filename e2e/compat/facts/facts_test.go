package facts

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func read(t *testing.T, text string) Set {
	t.Helper()
	path := filepath.Join(t.TempDir(), "record")
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	s, err := Read(path)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestBreaks(t *testing.T) {
	const released = "run | default | 1\nrun | requires | --store\nrun | short | r\nstop | is | a command\n"
	for name, c := range map[string]struct{ old, today, want string }{
		"no change":                   {"", "", ""},
		"a new value":                 {"", "run | short | x\n", ""},
		"a new subject with a demand": {"", "wait | requires | ID\n", ""},
		"a dropped demand":            {"run | requires | --store\n", "", ""},
		"a new demand":                {"", "run | requires | --yes\n", "run requires --yes today, and did not in the release"},
		"a changed value":             {"default | 1", "default | 2", "run: default was 1, and is 2 today"},
		"a dropped property":          {"run | short | r\n", "", "run: short is gone; it was r"},
		"a dropped subject":           {"stop | is | a command\n", "", "stop is gone"},
	} {
		today := read(t, strings.Replace(released, c.old, c.today, 1))
		if got := strings.Join(Breaks(read(t, released), today), "\n"); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
