package provider

import (
	"maps"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/store"
)

func TestParseEnv(t *testing.T) {
	for file, want := range map[string]string{
		"K=v":                                 "v",
		"\ufeff# c\r\n\r\nexport K=v\r\n":     "v",
		"  export\tK = v  \n":                 "v",
		"K=v # comment":                       "v",
		"K= # comment":                        "",
		"K=#v#w":                              "#v#w",
		"K=a=b==":                             "a=b==",
		"K=$HOME\\n":                          `$HOME\n`,
		`K='a "b" \n $c # d' # e`:             `a "b" \n $c # d`,
		`K="a \"b\"\n\d $c"`:                  "a \"b\"\n\\d $c",
		"K=\"one\r\ntwo\"\r\n":                "one\ntwo",
		"K=old\nK=new":                        "new",
		"K=pä55":                              "pä55",
		"\xff\xfeK\x00=\x00v\x00\r\x00\n\x00": "v",
	} {
		if got, err := ParseEnv([]byte(file)); err != nil || !maps.Equal(got, map[string]string{"K": want}) {
			t.Errorf("%q: got %q, %v", file, got, err)
		}
	}
	for _, bad := range []string{"SECRET", "1K=SECRET", "my-key=SECRET", "=SECRET", "K: SECRET", `K="SECRET`, `K="a"SECRET`, "K=“SECRET”", "K=SECRET\xe9", "PATH=SECRET", "https_proxy=SECRET"} {
		if _, err := ParseEnv([]byte("A='1\n2'\n" + bad + "\n")); err == nil || !strings.HasPrefix(err.Error(), "line 3: ") || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}

func FuzzParseEnv(f *testing.F) {
	f.Add([]byte("export A='1\n2' # c\nB=\"\\\"\"\nC= x #y"))
	f.Fuzz(func(t *testing.T, file []byte) {
		values, _ := ParseEnv(file)
		for name, value := range values {
			if !namePattern.MatchString(name) || strings.ContainsRune(value, 0) {
				t.Errorf("%q=%q could not be a variable", name, value)
			}
		}
	})
}

func TestSealingAndPlaceholders(t *testing.T) {
	ring, _ := keys.LoadRing(t.TempDir())
	other, _ := keys.LoadRing(t.TempDir())
	record := store.Provider{ID: "one", Type: "github"}
	if err := Seal(ring, &record, map[string]string{"GH_TOKEN": "github_pat_11SECRET", "ODD": "ab_SECRET"}); err != nil {
		t.Fatal(err)
	}
	moved := record
	moved.ID = "two"
	_, otherErr := Open(other, record)
	_, movedErr := Open(ring, moved)
	p, err := Open(ring, record)
	if err != nil || otherErr == nil || movedErr == nil || strings.Contains(string(record.Sealed), "SECRET") {
		t.Fatalf("own key: %v; another key: %v; another record: %v", err, otherErr, movedErr)
	}
	var got []string
	for _, c := range p.Credentials(ring, store.Scope{Workspace: "w", Side: "person"}) {
		if Placeholders.FindString("Bearer "+c.Placeholder+",") != c.Placeholder {
			t.Errorf("%s is not recognised whole", c.Placeholder)
		}
		got = append(got, c.Variable+"="+strings.TrimSuffix(c.Placeholder, c.Tag))
	}
	if strings.Join(got, " ") != "GH_TOKEN=github_pat_postern GITHUB_TOKEN=github_pat_postern ODD=postern" {
		t.Errorf("got %v", got)
	}
}
