package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/link"
)

// setPolicy takes the entries of network_policies, in flow style.
func setPolicy(g *rig.Gateway, rules string, args ...any) {
	g.Feed("version: 1\nmode: enforce\nnetwork_policies: {"+fmt.Sprintf(rules, args...)+"}", "alice", "policy set api").OK()
}

// upgrading echoes the stream of any request that asks for an upgrade.
func upgrading(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Upgrade") == "" {
		_, _ = io.Copy(io.Discard, r.Body) // after an earlier answer the gate would close the connection
		_, _ = fmt.Fprintln(w, "ok", r.URL.EscapedPath())
		return
	}
	conn, stream, _ := http.NewResponseController(w).Hijack()
	defer conn.Close()
	_, _ = fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: %s\r\n\r\n", r.Header.Get("Upgrade"))
	_, _ = io.Copy(conn, stream)
}

// rawTLS sends stdin through a tunnel to HOST PORT inside TLS for NAME, and prints
// all answers. A line of ten dashes waits for an answer before it sends the rest.
const rawTLS = `python3 -c '
import socket, ssl, sys
host, port, name = sys.argv[1:]
s = socket.create_connection(("127.0.0.1", 13128))
s.sendall(f"CONNECT {host}:{port} HTTP/1.1\r\n\r\n".encode()); s.recv(999)
s = ssl.create_default_context().wrap_socket(s, server_hostname=name)
first, wait, rest = sys.stdin.buffer.read().partition(b"-" * 10)
s.sendall(first); answer = s.recv(9999)
if wait: s.sendall(rest); answer += s.recv(9999)
else: answer += s.makefile("rb").read()
print(answer.decode())' `

func TestPolicyHTTPRules(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(upgrading))
	g := rig.StartWithRepo(t, "--upstream-ca", up.CAFile)
	g.Run("alice", "workspace start api").OK()
	setPolicy(g, `api: {endpoints: [{host: api.example.test, ports: [%s, %s],
		rules: [{allow: {method: GET, path: "/v2/**"}}, {allow: {method: POST, path: /v2/search}}],
		deny_rules: [{method: "*", path: "/v2/admin/**"}]}]},
		docs: {endpoints: [{host: other.example.test, port: %[2]s, access: read-only}]},
		open: {endpoints: [{host: www.example.test, port: %[2]s}]}`, up.Port, up.TLSPort)

	for _, base := range []string{"http://api.example.test:" + up.Port, "--proxytunnel http://api.example.test:" + up.Port, "--http2 https://api.example.test:" + up.TLSPort} {
		var script, want string
		for _, c := range [][2]string{
			{"/v2/items", "200"}, {"/v2/@scope%2fpackage", "200"}, {"/v2/search -d x", "200"},
			{"/v2/items -X DELETE", "403"}, {"/v2/items -H 'X-HTTP-Method-Override: DELETE'", "403"}, {"/v3/SECRET", "403"},
			{"/v2/admin", "403"}, {"/v2/admin/SECRET", "403"}, {"/v2/ADMIN/SECRET", "403"}, {"/v2//admin/SECRET", "403"}, {"/v2/%61dmin/SECRET", "403"},
			{"/v2/admin%2fSECRET", "403"}, {"/v2/admin%252fSECRET", "403"}, {"'/v2/admin;x/SECRET'", "403"},
			{"/v2/../SECRET", "403"}, {"/v2/%2e%2e/SECRET", "403"}, {"/v2/..%2fSECRET", "403"}, {"/v2/x/..%5cadmin/SECRET", "403"},
		} {
			script += "curl -s --path-as-is -o /dev/null -w '%{http_code} ' " + base + c[0] + "\n"
			want += c[1] + " "
		}
		g.Run("alice+api", script).Prints(strings.TrimSpace(want))
	}
	g.Run("alice+api", "curl -s -w '%{http_version}' https://api.example.test:"+up.TLSPort+"/v2/h2").Prints("ok /v2/h2\n2")
	g.Run("alice+api", "curl -s -o /dev/null -w '%{http_code}' -H 'Host: other.example.test' https://api.example.test:"+up.TLSPort+"/v2/SECRET").Prints("403")

	raw := func(host, name, text string) rig.Result {
		return g.Feed(strings.ReplaceAll(text, "\n", "\r\n"), "alice+api", rawTLS+host+".example.test "+up.TLSPort+" "+name+".example.test")
	}
	const head, hidden = " HTTP/1.1\nHost: api.example.test\n", "GET /v2/admin/SECRET HTTP/1.1\nHost: api.example.test\nConnection: close\n\n"
	for name, c := range map[string]struct{ host, text, want string }{
		"pipelined":         {"api", "GET /v2/a" + head + "\n" + hidden, "403 Forbidden"},
		"two framings":      {"api", "POST /v2/search" + head + "Content-Length: 84\nTransfer-Encoding: chunked\n\n0\n\n" + hidden, "403 Forbidden"},
		"two lengths":       {"api", "POST /v2/search" + head + "Content-Length: 0\nContent-Length: 79\n\n" + hidden, "400 Bad Request"},
		"absolute target":   {"api", "GET https://www.example.test/v2/SECRET" + head + "Connection: close\n\n", "403 Forbidden"},
		"nested CONNECT":    {"api", "CONNECT api.example.test:22" + head + "Connection: close\n\n", "403 Forbidden"},
		"not HTTP":          {"api", "SSH-2.0-SECRET\n\n", "400 Bad Request"},
		"h2c":               {"api", "GET /v2/a" + head + "Connection: Upgrade\nUpgrade: h2c\n\n" + hidden, "403 Forbidden"},
		"WebSocket":         {"api", "GET /v2/ws" + head + "Connection: Upgrade\nUpgrade: websocket\n\n----------echo me", "\r\n\r\necho me"},
		"read-only, socket": {"other", "GET /SECRET HTTP/1.1\nHost: other.example.test\nConnection: Upgrade, close\nUpgrade: websocket\n\n", "403 Forbidden"},
	} {
		if got := raw(c.host, c.host, c.text).OK(); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q", name, got)
		}
	}
	// Neither by the gate's own TLS, nor through a tunnel to a neighbour on the same address.
	raw("api", "www", hidden).Fails(1, "SSL")
	raw("www", "api", hidden).Fails(1)
	if up.Saw("SECRET") || up.Saw("DELETE") || !up.Saw("/v2/h2 HTTP/2.0") {
		t.Errorf("the server saw:\n%s", &up.Requests)
	}

	// The gate terminates TLS only where it must.
	for host, byGate := range map[string]string{"www": "0", "api": "60"} {
		g.Feed(rig.Read(t, up.CAFile), "alice+api", "cat >/tmp/ca; curl -s -o /dev/null --cacert /tmp/ca --capath /var/empty https://"+host+".example.test:"+up.TLSPort+"/v2; echo $?").Prints(byGate)
	}
	// The draft for a host with rules proposes that one request, not the whole host.
	if d := drafts(g, "alice")[0]; !strings.Contains(d.Allows, " /") {
		t.Errorf("the draft allows %s", d.Allows)
	}
}

func TestPolicyRefusesAnUntrustedUpstream(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	setPolicy(g, "r: {endpoints: [{host: api.example.test, port: %s, access: full}]}", up.TLSPort)
	if got := g.Run("alice+api", "curl -sk https://api.example.test:"+up.TLSPort).OK(); !strings.Contains(got, "--upstream-ca") || up.Saw("GET") {
		t.Errorf("got %q", got)
	}
}

func echoTCP(t *testing.T, host string) (port string) {
	listener := rig.Listen(t, host)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go func() {
				defer conn.Close()
				_, _ = io.WriteString(conn, "hello\n") // as databases and sshd do, it speaks first
				_, _ = io.Copy(conn, conn)
			}()
		}
	}()
	return rig.Port(listener)
}

func TestPolicyChangeClosesWhatItNoLongerAllows(t *testing.T) {
	t.Parallel()
	port := echoTCP(t, rig.PublicIP)
	stream := rig.NewUpstream(t, rig.PublicIP, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, "streaming\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}))
	g := rig.StartWithRepo(t)
	kept := g.Open("alice+api", "postern-supervisor connect www.example.test "+port).Expect("hello")
	cut := g.Open("alice+api", "postern-supervisor connect other.example.test "+port).Expect("hello")
	ruled := g.Open("alice+api", "postern-supervisor connect api.example.test "+port).Expect("hello")
	download := g.Open("alice+api", "curl -sSN http://other.example.test:"+stream.Port).Expect("streaming")

	setPolicy(g, "r: {endpoints: [{host: www.example.test, port: %s, local_port: 5432}, {host: api.example.test, port: %[1]s, access: read-only}]}", port)
	cut.Wait()
	ruled.Wait()
	download.Wait().Fails(18)
	kept.Type("still open\n")
	kept.Expect("still open")
	g.Run("alice+api", "exec 3<>/dev/tcp/127.0.0.1/5432; echo mapped >&3; head -2 <&3").Prints("hello\nmapped")

	g.Run("alice", "policy unset api").OK()
	g.Run("alice+api", "exec 3<>/dev/tcp/127.0.0.1/5432").Fails(1, "refused")
	g.Run("alice", "policy rollback api 1").Prints("The policy is at version 3, in mode enforce.")
	g.Run("alice+api", "head -1 </dev/tcp/127.0.0.1/5432").Prints("hello")
}

func TestPolicyBinaries(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	// On Debian both the folder and the file are symbolic links.
	setPolicy(g, "r: {endpoints: [{host: '*.example.test', port: %s}], binaries: [{path: /bin/python3}]}", up.Port)
	curl := "curl -s -o /dev/null -w %{http_code} http://www.example.test:" + up.Port
	g.Run("alice+api", curl).Prints("403")
	g.Run("alice+api", "cp /usr/bin/curl /tmp/python3; /tmp/python3"+curl[4:]).Prints("403")
	g.Run("alice+api", `python3 -c 'import os; os.system("`+curl+`")'`).Prints("200")
	g.Run("alice+api", `python3 -c 'import os; os.system("`+strings.Replace(curl, "www", "a.b", 1)+`")'`).Prints("403")
}

func TestPolicyFilesystemRules(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.Run("alice+api", "mkdir ~/notes; echo secret >~/private; echo note >~/notes/a; ln -s ~ docs").OK()
	g.Feed("version: 1\nfilesystem_policy: {read_only: [/usr, ~/notes, /workspace/docs], read_write: [/workspace, /tmp]}", "alice", "policy set api").OK()
	g.Run("alice+api", `mkdir a b; touch a/f /tmp/f; ln a/f b/f; cat ~/notes/a; whoami
for try in 'cat ~/private' 'touch ~/new' 'truncate -s0 ~/notes/a' 'rm ~/notes/a'; do bash -c "$try" 2>/dev/null && echo $try; done; true`).Prints("note\nalice")
	g.Run("alice+api", "tty | cut -c-9", "-tt").Prints("/dev/pts/")
	rig.Sh(t, g.Dir, "sftp -qF "+g.HostConfig("alice+api")+" -b- gateway <<<'get README' && ! sftp -qF config-alice+api -b- gateway <<<'get /home/alice/private'")

	g.Feed("version: 1\nfilesystem_policy: {read_write: [/workspace]}", "alice", "policy set api").OK()
	g.Run("alice+api", "true").Fails(1, "filesystem_policy must list it")
	g.Run("alice", "policy unset api").OK()
	g.Run("alice+api", "cat ~/private").Prints("secret")
}

func TestPolicyCorporateProxy(t *testing.T) {
	t.Parallel()
	up := rig.NewUpstream(t, rig.PublicIP, nil)
	corporate := rig.NewUpstream(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Proxy-Authorization") != "Basic Z2F0ZTpodW50ZXIy" {
			w.WriteHeader(http.StatusProxyAuthRequired)
		} else if r.Method != http.MethodConnect {
			_, _ = io.WriteString(w, "fetched "+r.RequestURI)
		} else if upstream, err := net.Dial("tcp", rig.PublicIP+":"+r.URL.Port()); err == nil {
			conn, _, _ := http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
			link.Splice(conn, upstream)
		}
	}))
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""), "--upstream-ca", up.CAFile, "--upstream-no-proxy", "other.example.test")
	g.Env = []string{"POSTERN_UPSTREAM_PROXY=http://gate:hunter2@127.0.0.1:" + corporate.Port}
	g.Start().Run("alice+api", "curl -sS https://only-there.example.test:"+up.TLSPort+" https://other.example.test:"+up.TLSPort+" http://www.example.test/plain").
		Prints("ok /\nok /\nfetched http://www.example.test/plain")
	g.Run("alice+api", "curl -sS --proxytunnel http://"+rig.PrivateName).Fails(56, "403")
	if !corporate.Saw("CONNECT only-there") || corporate.Saw("other") || corporate.Saw("intranet") || up.Saw("Proxy-") || strings.Contains(g.Log(), "hunter2") {
		t.Errorf("the proxy saw:\n%s\nand the server:\n%s", &corporate.Requests, &up.Requests)
	}
}

// The name server answers for rebind.example.test with a public address once, and with loopback from then on.
func TestPolicyResolvesOnlyAllowedNamesAndOnlyOnce(t *testing.T) {
	t.Parallel()
	public := rig.NewUpstream(t, rig.PublicIP, nil)
	server, err := net.ListenPacket("udp", rig.NameServer+":53")
	rig.Check(t, err)
	defer server.Close()
	var asked rig.Output
	go func() {
		address, packet := netip.MustParseAddr(rig.PublicIP), make([]byte, 1500)
		for n, from, err := server.ReadFrom(packet); err == nil; n, from, err = server.ReadFrom(packet) {
			var m dnsmessage.Message
			if m.Unpack(packet[:n]) != nil {
				continue
			}
			q := m.Questions[0]
			_, _ = fmt.Fprintln(&asked, q.Name)
			m.Response, m.Authoritative, m.Additionals = true, true, nil
			if q.Name.String() == "rebind.example.test." && q.Type == dnsmessage.TypeA {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: address.As4()}}}
				address = netip.MustParseAddr("127.0.0.1")
			}
			answer, _ := m.Pack()
			_, _ = server.WriteTo(answer, from)
		}
	}()

	g := rig.StartWithRepo(t)
	g.Run("alice", "workspace start api").OK()
	setPolicy(g, "r: {endpoints: [{host: rebind.example.test, port: %s}]}", public.Port)
	g.Run("alice+api", "curl -s http://smuggled.example.test; curl -s https://smuggled.example.test; getent hosts smuggled.example.test; postern-supervisor propose smuggled.example.test 1").OK()
	g.Run("alice", "policy check api https://smuggled.example.test").OK()
	url := " http://rebind.example.test:" + public.Port
	g.Run("alice+api", "curl -sS"+url+url).Prints("ok /\nok /")
	g.Run("alice+api", "curl -s"+url+" | grep -o 'private address'").Prints("private address")
	if strings.Contains(asked.String(), "smuggled") {
		t.Errorf("the name server was asked:\n%s", &asked)
	}
}
