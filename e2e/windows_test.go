package e2e

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/postern-ssh/postern/e2e/rig"
)

// savedAs returns text with Windows' line ends.
func savedAs(t *testing.T, how encoding.Encoding, text string) string {
	file, err := how.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	rig.Check(t, err)
	return file
}

func TestCLIReadsFilesSavedOnWindows(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--egress", "enforce")
	g.Run("alice+api", "mkdir .devcontainer .ambient").OK()
	for name, how := range map[string]encoding.Encoding{
		"notepad": unicode.UTF8BOM, "powershell": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "unmarked": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		saved := func(text string) string { return savedAs(t, how, strings.ReplaceAll(text, "HOW", name)) }
		g.Key(name)
		g.Feed(saved(rig.Read(t, g.Path(name+".pub"))), "alice", "user add "+name).OK()
		g.Run(name, "whoami").OK()

		g.Feed(saved("# équipe\nexport KEY_HOW=\"é HOW\"\n"), "alice", "provider create "+name+" --type generic --endpoint a.example.test --expose --auto-attach").OK()
		g.Feed(saved("version: 1 # équipe\nnetwork_policies:\n  HOW:\n    endpoints: [{host: b.example.test, port: 443},]\n"), "alice", "policy set api").OK()
		if verdict := rig.JSON[struct{ Rule string }](g, "alice", "policy check api b.example.test:443"); verdict.Rule != name {
			t.Errorf("%s: the rule is %q", name, verdict.Rule)
		}

		g.Feed(saved("{\n\t\"containerEnv\": {\"WHERE\": \"é HOW\",}, // équipe\n}\n"), "alice+api", "cat >.devcontainer/devcontainer.json").OK()
		g.Feed(saved("{\n\t\"é HOW\": 1,\n}\n"), "alice+api", "cat >.ambient/ide.json").OK()
		g.Run("alice", "workspace rebuild api --yes").Says(`ide.json: "é ` + name + `" is not supported`).OK()
		g.Run("alice+api", `echo "$WHERE,$KEY_`+name+`."`).Prints("é " + name + ",é " + name + ".")
	}
}

func TestTLSReadsCertificatesSavedOnWindows(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	ca := issueCertificate(t, g, "ca", "CA", nil)
	issueCertificate(t, g, "server", "gateway", ca)
	issueCertificate(t, g, "client", "alice", ca)
	for _, name := range []string{"ca.crt", "server.crt", "server.key", "client.crt", "client.key"} {
		rig.Write(t, g.Path(name), savedAs(t, unicode.UTF8BOM, rig.Read(t, g.Path(name))))
	}
	g.Flags = append(g.Flags, "--tls-cert", g.Path("server.crt"), "--tls-key", g.Path("server.key"), "--tls-client-ca", g.Path("ca.crt"), "--tls-require-client-cert")
	token := tunnelToken(g.Start(), "api")
	g.Run("alice", "cat README", throughTunnel(t, "https://"+g.HTTP, token, "--ca", g.Path("ca.crt"), "--cert", g.Path("client.crt"), "--key", g.Path("client.key"))...).Prints("api.git")
}
