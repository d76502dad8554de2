package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const balancerIP = "127.0.0.66"

// startHAProxy forwards the ports 3222 and 3080 of the gateway's host to the gateway, and returns that host once HAProxy's health checks have passed.
func startHAProxy(t *testing.T, g *rig.Gateway, option string) (host string) {
	program, err := exec.LookPath("haproxy")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/haproxy")
	}
	if err != nil && os.Getenv("CI") == "" {
		t.Skip("haproxy is not installed")
	}
	rig.Check(t, err)
	host, _, _ = net.SplitHostPort(g.SSH)
	rig.Write(t, g.Path("haproxy.cfg"), fmt.Sprintf(`global
  maxconn 64
  nbthread 1
  max-spread-checks 1
defaults
  mode tcp
  timeout connect 2m
  timeout client 5m
  timeout server 5m
  option log-health-checks
  log stderr format raw daemon
  default-server %[2]s source %[3]s check inter 1m
listen ssh
  bind %[1]s:3222
  option tcp-check
  tcp-check expect string SSH-2.0
  server gateway %[4]s
listen http
  bind %[1]s:3080
  option httpchk GET /readyz
  server gateway %[5]s
`, host, option, balancerIP, g.SSH, g.HTTP))
	rig.Spawn(t, exec.Command(program, "-db", "-f", g.Path("haproxy.cfg"))).Expect("ssh/gateway succeeded").Expect("http/gateway succeeded")
	return host
}

// dialFrom connects from an address of loopback, and sends text.
func dialFrom(t *testing.T, from, to, text string) net.Conn {
	conn := rig.Of((&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).Dial("tcp", to)).OK(t)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Of(io.WriteString(conn, text)).OK(t)
	return conn
}

// statusOn is zero if the connection ends without an answer.
func statusOn(conn net.Conn) int {
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	return response.StatusCode
}

func TestClientHAProxy(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	for _, option := range []string{"send-proxy", "send-proxy-v2"} {
		t.Run(option, func(t *testing.T) {
			const client = "127.0.0.88"
			g := rig.New(t, "--proxy-protocol-from", balancerIP, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
			g.Key("ca")
			g.Key("carol")
			g.Flags = append(g.Flags, "--user-ca", g.Path("ca.pub"))
			host := startHAProxy(t, g.Start(), option)
			from := func(ip string) []string { return []string{"-p", "3222", "-b", ip} }

			g.Run("alice", "user add carol").OK() // straight, and so without a header
			rig.Sh(t, g.Dir, "ssh-keygen -q -I test -s ca -n carol -O source-address="+client+"/32,"+balancerIP+"/32 carol.pub")
			g.Run("carol+api", "set -- $SSH_CONNECTION; echo $1 $4", from(client)...).Prints(client + " 3222")
			g.Run("carol", "whoami", from("127.0.0.89")...).Fails(255, "Permission denied")
			g.Process.Expect(`"client":"127.0.0.89:`)

			tunnel := "CONNECT /connect/ssh HTTP/1.1\r\nHost: gateway\r\nx-sandbox-id: 000000000000\r\nx-sandbox-token: wrong\r\n\r\n"
			if status := statusOn(dialFrom(t, "127.0.0.90", host+":3080", tunnel)); status != http.StatusUnauthorized {
				t.Errorf("a wrong token has status %d", status)
			}
			audit := g.Run("alice", "audit --kind login").OK()
			if !strings.Contains(audit, "from "+client+":") || !strings.Contains(audit, "from 127.0.0.90") || strings.Contains(audit, balancerIP) {
				t.Errorf("the audit trail is:\n%s", audit)
			}
			if strings.Contains(g.Log(), "load balancer was dropped") {
				t.Error("the health checks were logged as errors")
			}
		})
	}
}

func TestServeTrustsProxyHeadersOnlyFromBalancers(t *testing.T) {
	t.Parallel()
	const ssoIP = "192.0.2.7"
	sso := []string{"--web-domain", "http://example.test", "--sso-proxy", ssoIP, "--sso-email-domain", "corp.example"}
	g := rig.New(t, sso...)
	for _, wide := range []string{"0.0.0.0/0", "::ffff:0.0.0.0/96", "balancer"} {
		rig.Run(t, g.Command("--proxy-protocol-from", wide)).Fails(1, "own address or range")
	}
	rig.Run(t, g.Command("--proxy-protocol-from", "192.0.2.0/24")).Fails(1, "overlap", "--proxy-protocol-on ssh")
	g.Flags = append(g.Flags, "--proxy-protocol-from", balancerIP, "--log-level", "debug", "--login-timeout", "10m")
	g.Start()

	header := func(client string) string { return "PROXY TCP4 " + client + " 192.0.2.1 4000 443\r\n" }
	const page = "GET / HTTP/1.1\r\nHost: postern.example.test\r\nX-Auth-Request-Email: alice@corp.example\r\n\r\n"
	for _, c := range []struct {
		name, from, text string
		status           int
	}{
		{"the proxy for single sign-on behind the balancer", balancerIP, header(ssoIP) + page, http.StatusOK},
		{"another client behind it", balancerIP, header("192.0.2.8") + page, http.StatusUnauthorized},
		{"the balancer itself", balancerIP, "PROXY UNKNOWN\r\n" + page, http.StatusUnauthorized},
		{"the balancer without a header", balancerIP, page, 0},
		{"its probe without a header", balancerIP, "GET /readyz HTTP/1.0\r\n\r\n", http.StatusOK},
		{"a header from elsewhere", "127.0.0.67", header(ssoIP) + page, http.StatusBadRequest},
	} {
		if status := statusOn(dialFrom(t, c.from, g.HTTP, c.text)); status != c.status {
			t.Errorf("%s has status %d, not %d", c.name, status, c.status)
		}
	}
	g.Process.Expect("turn on its PROXY protocol")
	g.Run("alice", "whoami", "-b", balancerIP).Fails(255)

	// Waiting logins are counted by client: 128 of one do not push out another's.
	greeted := func(client string) *bufio.Reader {
		conn := bufio.NewReader(dialFrom(t, balancerIP, g.SSH, header(client)+"SSH-2.0-test\r\n"))
		rig.Of(conn.ReadString('\n')).OK(t)
		return conn
	}
	greeted("192.0.2.8")
	oldest := greeted("192.0.2.9")
	for range 128 {
		greeted("192.0.2.9")
	}
	_, _ = io.Copy(io.Discard, oldest)
	g.Process.Expect(`"client":"192.0.2.9:4000"`)
	if strings.Contains(g.Log(), `"client":"192.0.2.8:4000"`) {
		t.Error("one client's connections pushed out another's")
	}
}
