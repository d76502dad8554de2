package devcontainer

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

var variables = Variables{Checkout: "/workspace", Basename: "api", ID: "0123"}

func sample(t testing.TB) string {
	file, err := os.ReadFile("testdata/devcontainer.json")
	if err != nil {
		t.Fatal(err)
	}
	return string(file)
}

func parse(t *testing.T, file string) protocol.Devcontainer {
	t.Helper()
	config, err := Parse([]byte(file), variables)
	if err != nil {
		t.Fatalf("%s: %v", file, err)
	}
	return config
}

func TestStoredForm(t *testing.T) {
	const want = `{"image":"registry.example.com/team/go:1",` +
		`"container_env":{"CACHE":"/workspace/.cache","GOFLAGS":"-mod=mod","JOBS":"4"},` +
		`"remote_env":{"EDITOR":null,"PATH":"${containerEnv:PATH}:/opt/bin"},` +
		`"on_create":[{"args":["/bin/sh","-c","echo api 0123 ${HOME} // é"]}],` +
		`"update_content":[{"args":["go","mod","download"]}],` +
		`"post_create":[{"name":"tools","args":["/bin/sh","-c","make tools"]},{"name":"db","args":["./db","up"]}],` +
		`"post_attach":[{"args":["date"]}],"ports":[{"port":3000,"label":"Web"},{"port":5432}],` +
		`"vscode":{"extensions":["golang.go","a.b@1.2.3"],"settings":{"go.root":"/workspace/${env:X}"}}}`
	file := sample(t)
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(file)
	for name, file := range map[string]string{
		"plain": file, "UTF-16": wide, "Notepad": "\ufeff" + strings.ReplaceAll(file, "\n", "\r\n"),
		"code page in a comment": strings.Replace(file, "café", "caf\xe9", 1), "last comment": file + "// end",
	} {
		if got, _ := json.Marshal(parse(t, file)); string(got) != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestNotices(t *testing.T) {
	t.Setenv("GATEWAY_SECRET", "hunter2")
	for _, c := range []struct{ properties, notice, kept string }{
		{`"build": {"dockerfile": "Dockerfile"}`, "build is not supported", ""},
		{`"features": {"go": {}}`, "features is not supported", ""},
		{`"dockerComposeFile": "c.yml"`, "dockerComposeFile is not supported", ""},
		{`"privileged": true`, "privileged is refused", ""},
		{`"capAdd": ["SYS_PTRACE"]`, "capAdd is refused", ""},
		{`"securityOpt": ["seccomp=unconfined"]`, "securityOpt is refused", ""},
		{`"runArgs": ["--net=host"]`, "runArgs is refused", ""},
		{`"mounts": ["source=/,target=/host,type=bind"]`, "mounts is refused", ""},
		{`"initializeCommand": "id"`, "initializeCommand is refused", ""},
		{`"remoteUser": "root"`, "remoteUser root is refused", ""},
		{`"containerUser": "0:0"`, "containerUser root is refused", ""},
		{`"remoteUser": "node"`, `not as "node"`, ""},
		{`"workspaceFolder": "/src"`, "always /workspace", ""},
		{`"overrideCommand": false`, "command never runs", ""},
		{`"postcreatecommand\u001b[2J": "x"`, "check its spelling", ""},
		{`"forwardPorts": ["db:5432"]`, `"db:5432" is not supported`, ""},
		{`"portsAttributes": {"1-9": {"label": "x"}}`, "only a single port", ""},
		{`"portsAttributes": {"9": {"label": "x"}}`, "not in forwardPorts", ""},
		{`"customizations": {"jetbrains": {}}`, `"jetbrains" are not supported`, ""},
		{`"customizations": {"vscode": {"extensions": ["--help.x"]}}`, "is left out", ""},
		{`"containerEnv": {"https_proxy": "x"}`, "https_proxy in containerEnv is refused", ""},
		{`"containerEnv": {"PATH": "$PATH:/x"}`, "move it to remoteEnv", ""},
		{`"containerEnv": {"A=hunter2": ""}`, `"A" in containerEnv is not set`, ""},
		{`"remoteEnv": {"SSH_AUTH_SOCK": null}`, "SSH_AUTH_SOCK in remoteEnv is refused", ""},
		{`"image": "a", "image": "b"`, "twice", `"image":"b"`},
		{`"image": "a${localEnv:GATEWAY_SECRET}"`, "is empty", `"image":"a"`},
		{`"image": "${env:GATEWAY_SECRET:a:1}"`, "its default", `"image":"a:1"`},
		{`"privileged": false, "features": {}, "mounts": [], "image": null, "workspaceFolder": "/workspace/"`, "", ""},
	} {
		config := parse(t, "{"+c.properties+"}")
		notices := strings.Join(config.Notices, "\n")
		if !strings.Contains(notices, c.notice) || (notices == "") != (c.notice == "") || notices != plain.Line(notices) || strings.Contains(notices, "hunter2") {
			t.Errorf("%s: got the notices %q", c.properties, notices)
		}
		config.Notices = nil
		if got, _ := json.Marshal(config); string(got) != "{"+c.kept+"}" {
			t.Errorf("%s: kept %s", c.properties, got)
		}
	}
}

func repeat(format string, n int) (text string) {
	for i := range n {
		text += fmt.Sprintf(format, i+1)
	}
	return text
}

func TestRefusalsOutlastAFloodOfNotices(t *testing.T) {
	notices := parse(t, "{"+repeat(`"x%d": 1,`, 500)+`"privileged": true}`).Notices
	if len(notices) != maxNotices+1 || !strings.HasPrefix(notices[0], "privileged") || !strings.Contains(notices[maxNotices], "more notices") {
		t.Errorf("got %q", notices)
	}
}

func TestErrors(t *testing.T) {
	for file, want := range map[string]string{
		"":                                     "line 1: the file is empty",
		"null":                                 "must be an object",
		"{\n\"image\": \"a\"\n\"name\": 1}":    "line 3: invalid character",
		"{\r\n\"image\": hunter2}":             "line 2: this is not a JSON value",
		"{\n\"image\": \"a\"\n":                "line 2: the file ends too early",
		"{\n\n\"image\": 3}":                   "line 3: image must be a string",
		"{\n\"image\": \"caf\xe9\"}":           "line 2: this text is not in UTF-8",
		`{"onCreateCommand": "a\u0000"}`:       `\u0000`,
		`{"onCreateCommand": ["sleep", 1]}`:    "each argument in onCreateCommand must be a string",
		`{"onCreateCommand": [""]}`:            "name its program",
		`{"onCreateCommand": {"a": {"b": 1}}}`: "a string or an array",
		`{"forwardPorts": [65536]}`:            "from 1 to 65535",
		`{"forwardPorts": 80}`:                 "must be an array",
		`{"containerEnv": ["A=b"]}`:            "must be an object",

		strings.Repeat(" ", protocol.MaxDevcontainerSize+1):                             "larger than 256 KiB",
		strings.Repeat("[", protocol.MaxDevcontainerSize):                               "brackets",
		strings.Repeat("[", 40) + strings.Repeat("]", 40):                               "nest",
		`{"forwardPorts": [` + repeat("%d,", maxPorts+1) + `]}`:                         "more than 64 entries",
		`{"onCreateCommand": {` + repeat(`"%d": "a",`, maxCommands+1) + `}}`:            "more than 16 commands",
		`{"remoteEnv": {` + repeat(`"A%d": "${containerEnv:B}",`, 65) + `}}`:            "more than 64 times",
		`{"containerEnv": {"A": "` + strings.Repeat("a", maxEnvironment) + `"}}`:        "more than 64 KiB",
		`{"onCreateCommand": "` + strings.Repeat("a", maxCommand) + `", "image": null}`: "longer than 64 KiB",
	} {
		_, err := Parse([]byte(file), variables)
		if got := fault.Message(err); !strings.Contains(got, want) || strings.Contains(got, "hunter2") {
			t.Errorf("%.60q: got %q, want %q", file, got, want)
		}
	}
}

func TestEnvironment(t *testing.T) {
	config := parse(t, `{
		"containerEnv": {"A": "container", "B": "container"},
		"remoteEnv": {"B": "remote", "C": "${containerEnv:B}", "D": "${containerEnv:NONE:x:y}${containerEnv:NONE}${containerEnv:EMPTY:z}",
			"GONE": null, "PATH": "${containerWorkspaceFolder}/bin:${containerEnv:PATH}"}}`)
	config.ContainerEnv["HOME"], config.RemoteEnv["HOME"] = "/stored", nil
	got := config.Environment([]string{"PATH=/old", "A=base", "GONE=1", "EMPTY=", "HOME=/home/a", "PATH=/bin"})
	if want := []string{"A=container", "B=remote", "C=container", "D=x:y", "EMPTY=", "HOME=/home/a", "PATH=/workspace/bin:/bin"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample(f)))
	f.Add([]byte(`{"remoteUser": "\u001b", "remoteEnv": {"HOME": "${localEnv:A:b}"}, "mounts": [{}]}`))
	f.Fuzz(func(t *testing.T, file []byte) {
		config, err := Parse(file, variables)
		if err != nil {
			if fault.KindOf(err) == fault.Internal || err.Error() != plain.Line(err.Error()) {
				t.Fatalf("not fit for a user: %q", err)
			}
			return
		}
		if notices := strings.Join(config.Notices, ""); notices != plain.Line(notices) {
			t.Errorf("not fit for a terminal: %q", notices)
		}
		var back protocol.Devcontainer
		stored, err := json.Marshal(config)
		if err != nil || json.Unmarshal(stored, &back) != nil || !reflect.DeepEqual(config, back) {
			t.Errorf("%+v comes back from the store as %+v (%v)", config, back, err)
		}
	})
}
