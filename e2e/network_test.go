package e2e

import (
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// greeter speaks first, as a mail or SSH server does. It then counts what it gets until the client's EOF or newline.
func greeter(t *testing.T) (port string) {
	listener := rig.Listen(t, rig.PublicIP)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go func(conn net.Conn) {
				defer conn.Close()
				_, _ = io.WriteString(conn, "hello\n")
				var word string
				_, _ = fmt.Fscanln(conn, &word)
				_, _ = fmt.Fprintln(conn, "got", word)
			}(conn)
		}
	}()
	return rig.Port(listener)
}

const talk = `talk() { exec 3<>/dev/tcp/$1/$2 && read -r greeting <&3 && echo $3 >&3 && read -r answer <&3 && echo $greeting $answer; }; `

func TestDriverPlainConnectionsPassTheGate(t *testing.T) {
	t.Parallel()
	if !rig.HasInternet() {
		t.Skip("it needs the tests' own internet")
	}
	modes := []string{"auto", "strict"}
	if rig.OnKubernetes() {
		modes = modes[:1]
	}
	for _, mode := range modes {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			up, port := rig.NewUpstream(t, rig.PublicIP, nil), greeter(t)
			g := rig.StartWithRepo(t, "--local-sandbox", mode, "--upstream-ca", up.CAFile)
			g.Run("alice", "workspace start api").OK()
			setPolicy(g, `mail: {endpoints: [{host: example.test, port: %s}, {host: %s, port: %[1]s}]},
				web: {endpoints: [{host: api.example.test, port: %[3]s, access: read-only}], binaries: [{path: /usr/bin/curl}]}`, port, rig.PublicIP, up.TLSPort)
			in := func(script string) rig.Result { return g.Run("alice+api", talk+script) }

			in("talk example.test " + port + " name").Prints("hello got name")
			in("talk " + rig.PublicIP + " " + port + " address").Prints("hello got address")
			in("for i in $(seq 200); do talk example.test " + port + " x & done | sort | uniq -c | tr -s ' '").Prints("200 hello got x")

			// HTTP rules and a rule's programs apply as they do through the proxy.
			web := "curl -sS --noproxy '*' https://api.example.test:" + up.TLSPort
			in(web + "/plain").Prints("ok /plain")
			in(web + "/ -X DELETE -o /dev/null -w '%{http_code}'").Prints("403")
			in("cp /usr/bin/curl ~/other && ! ~/other" + strings.TrimPrefix(web, "curl") + "/other").OK()
			if up.Saw("/other") || up.Saw("DELETE") {
				t.Errorf("the server got:\n%s", &up.Requests)
			}

			// A client that can be told nothing leaves the reason and the draft behind.
			in("! talk other.example.test " + port + " refused").Says("reset")
			refusals := in("cat /.postern/run/refusals.log").OK()
			draft := regexp.MustCompile(`other.example.test:\d+ is denied.* (draft approve \S+)`).FindStringSubmatch(refusals)
			if draft == nil {
				t.Fatalf("the refusals are:\n%s", refusals)
			}
			g.Run("alice", draft[1]).OK()
			in("talk other.example.test " + port + " approved").Prints("hello got approved")
			in("curl -sS --noproxy '*' -w '%{http_code}' http://www.example.test/ | grep -c 'draft approve\\|403'").Prints("2")

			// A look-up reaches nobody.
			in("getent hosts secret-data.example.test | cut -c-5").Prints("198.1")
			if trail := g.Run("alice", "audit").OK() + g.Run("alice", "draft list api").OK() + g.Log(); strings.Contains(trail, "secret-data") {
				t.Errorf("the gateway heard of a name that was only looked up:\n%s", trail)
			}
		})
	}
}

func TestServersHavePorts80And443(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	g := rig.StartWithRepo(t)
	answer := g.Run("alice+api", `python3 -c '
import http.client, socket
servers = [socket.create_server(("0.0.0.0", port)) for port in (80, 443)]
own = socket.create_connection((socket.gethostname(), 80)); servers[0].accept()
inference = http.client.HTTPConnection("inference.local"); inference.request("GET", "/v1/models")
print(inference.getresponse().read().decode())'`).OK()
	if !strings.Contains(answer, "inference set") {
		t.Errorf("inference.local answered %s", answer)
	}
}
