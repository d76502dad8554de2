//go:build linux

package sudo

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for args, want := range map[string]string{
		"apt-get -y install A=1":             "map[] [] [] [apt-get -y install A=1]",
		"-nHu db -- -x":                      "map[H: n: u:db] [] [] [-x]",
		"-udb --group=staff --chdir /tmp id": "map[D:/tmp g:staff u:db] [] [] [id]",
		"A=1 -E B=/x ./a=b":                  "map[E:] [] [A=1 B=/x] [./a=b]",
		"--preserve-env=A,B --login":         "map[i:] [A B] [] []",
		"-u":                                 "-u needs a value",
		"-e file":                            `unknown option in "-e"`,
		"--host=other id":                    `unknown option in "--host=other"`,
	} {
		r, err := parse(strings.Fields(args))
		got := fmt.Sprint(r.options, r.keep, r.variables, r.command)
		if err != nil {
			got, _, _ = strings.Cut(err.Error(), "\n")
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", args, got, want)
		}
	}
}

func TestScriptKeepsWordsApart(t *testing.T) {
	words := []string{"a b", "", "it's; `x` *", "two\nlines", `\"é`}
	out, err := exec.Command("sh", "-c", request{command: append([]string{"printf", "%s|"}, words...)}.script()).Output()
	if want := strings.Join(words, "|") + "|"; err != nil || string(out) != want {
		t.Errorf("got %q and %v, want %q", out, err, want)
	}
}
