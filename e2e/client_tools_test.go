package e2e

import (
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/parity"
	"github.com/postern-ssh/postern/e2e/rig"
)

// The client_*_test.go files drive clients other than OpenSSH's, which testdata/clients/install provides.
// A login to a branch that has no workspace yet shows that a client can wait for a creation.

// A clientFixture is a gateway with the repo api, and what a client needs to find it.
type clientFixture struct {
	*rig.Gateway
	t          *testing.T
	host, port string
}

// newClientFixture leaves the gateway's key in known_hosts. Clients cannot tell the drivers apart, so most tests need only the local one.
func newClientFixture(t *testing.T, tools ...string) clientFixture {
	t.Helper()
	parity.Require(t, tools...)
	t.Parallel()
	b := clientFixture{Gateway: rig.StartWithRepo(t), t: t}
	b.host, b.port, _ = net.SplitHostPort(b.SSH)
	b.Run("alice", "whoami").OK()
	return b
}

// tool returns a client's command, whose home and working folder are the scratch folder.
func (b clientFixture) tool(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = b.Dir, append(os.Environ(), "HOME="+b.Dir, "SSH_AUTH_SOCK=", "LC_ALL=C.UTF-8")
	return cmd
}

func (b clientFixture) run(name string, args ...string) rig.Result {
	b.t.Helper()
	return rig.Run(b.t, b.tool(name, args...))
}

// writeNoise makes a file that is larger than a channel's window.
func (b clientFixture) writeNoise(name string) {
	noise := make([]byte, 3<<20)
	_, _ = rand.Read(noise) // never fails
	rig.Write(b.t, b.Path(name), string(noise))
}

// serveCheckout is a command that serves a workspace's files on its port 8000, and says "Serving".
const serveCheckout = "python3 -u -m http.server -b 127.0.0.1 8000"

// requireReadme asks a forward to serveCheckout for the README.
func requireReadme(t *testing.T, address string) {
	t.Helper()
	newWebClient(t, address).get("http://workspace/README").is(http.StatusOK, "api.git")
}

// A terminalClient is a program with the options and behaviour of ssh.
type terminalClient func(login string, options []string, command ...string) *exec.Cmd

// checkLikeSSH covers what plink and dbclient share with ssh.
func (b clientFixture) checkLikeSSH(client terminalClient) {
	t := b.t
	first := client("alice+api", nil, "cat README -; echo warning >&2; exit 7")
	first.Stdin = strings.NewReader("typed\n")
	if got := rig.Run(t, first).Fails(7, "warning").Stdout; got != "api.git\ntyped\n" {
		t.Errorf("the first login printed %q", got)
	}
	rig.Run(t, client("alice+api", nil, "exec >log 2>&1; seq 99999 | sort; exit 5")).Fails(5)
	rig.Run(t, client("alice+nope", nil, "true")).Fails(255, "postern: ")
	rig.Run(t, client("alice", nil, "workspace frobnicate")).Fails(2)

	shell := rig.NewTTY(t, client("alice+api+terminal", []string{"-t"},
		`trap 'stty size; exit 3' WINCH; stty size; read -r word; echo "got $word"; cat /dev/tty & wait`), 100, 30)
	shell.Expect("30 100").Type("this\r").Expect("got this").Resize(120, 40)
	shell.Expect("40 120").Exits(3)
	rig.NewTTY(t, client("alice", []string{"-t"}), 100, 30).Expect("api+main").Type("q").Exits(0)

	here := rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "greetings") }))
	forwards := []string{"-L", b.host + ":9000:localhost:8000", "-R", "9001:" + strings.TrimPrefix(here, "http://")}
	rig.Spawn(t, client("alice+api+forwards", forwards, "curl -sS --noproxy '*' 127.0.0.1:9001; "+serveCheckout)).Expect("Serving").Expect("greetings")
	requireReadme(t, b.host+":9000")
}
