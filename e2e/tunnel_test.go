package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/postern-ssh/postern/e2e/rig"
)

// throughTunnel returns the ssh options for a tunnel. The port is one on which nothing listens.
func throughTunnel(t *testing.T, url string, token madeToken, flags ...string) []string {
	file := rig.TempDir(t) + "/token"
	rig.Write(t, file, token.Token+"\r\n")
	return []string{"-p", "1", "-o", fmt.Sprintf("ProxyCommand=%s tunnel --token-file %s %s %s %s", rig.Bin("postern"), file, strings.Join(flags, " "), url, token.Workspace)}
}

func tunnelToken(g *rig.Gateway, workspace string) madeToken {
	g.Run("alice", "workspace start "+workspace).OK()
	return rig.JSON[madeToken](g, "alice", "token create --tunnel "+workspace)
}

// rawConnect returns the status of a CONNECT, and after a 200 the tunnel's first line.
func rawConnect(t *testing.T, g *rig.Gateway, workspace, token string) (int, string) {
	t.Helper()
	conn := rig.Of(net.Dial("tcp", g.HTTP)).OK(t)
	defer conn.Close()
	rig.Of(fmt.Fprintf(conn, "CONNECT /connect/ssh HTTP/1.1\r\nHost: gateway\r\nx-sandbox-id: %s\r\nx-sandbox-token: %s\r\n\r\n", workspace, token)).OK(t)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // with conn
	rig.Check(t, err)
	line, _ := bufio.NewReader(response.Body).ReadString('\n')
	return response.StatusCode, line
}

func TestTunnelCarriesSSH(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	token := tunnelToken(g, "api")
	// Like Cloudflare Access, the edge passes no CONNECT and wants a header of its own.
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: g.HTTP})
	edge := rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodConnect || r.Header.Get("Edge-Key") != "open" {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	rig.Write(t, g.Path("headers"), "Edge-Key: open\n")
	g.Run("alice", "true", throughTunnel(t, edge, token)...).Fails(255, "try wss://")
	g.Run("alice", "true", throughTunnel(t, "ws"+edge[4:], token)...).Fails(255, "--header-file")

	data := strings.Repeat("0123456789abcde\n", 1<<18)
	for _, options := range [][]string{
		throughTunnel(t, "http://"+g.HTTP, token), throughTunnel(t, "ws://"+g.HTTP, token), throughTunnel(t, "ws"+edge[4:], token, "--header-file", g.Path("headers")),
	} {
		g.Run("alice", "workspace stop api").OK()
		g.Run("alice+api", "cat README; exit 3", options...).Fails(3, "waking")
		if g.Feed(data, "alice", "cat", options...).Stdout != data {
			t.Errorf("the data came back changed through %s", options)
		}
	}
	held := g.Hold("alice", throughTunnel(t, "ws://"+g.HTTP, token)...)
	g.Stop(syscall.SIGTERM)
	held.Wait().Fails(255, "shutting down")
}

func TestTunnelOpensOnlyItsWorkspace(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t)
	g.AddUser("bob")
	token, other, forAPI := tunnelToken(g, "api"), tunnelToken(g, "api+other"), g.Run("alice", "token create").OK()
	if status, line := rawConnect(t, g, token.Workspace, token.Token); status != http.StatusOK || !strings.HasPrefix(line, "SSH-2.0-") {
		t.Errorf("a CONNECT got %d %q", status, line)
	}
	for _, wrong := range [][2]string{{"", ""}, {token.Workspace, ""}, {"", token.Token}, {token.Workspace, token.Token + "x"}, {token.Workspace, other.Token}, {token.Workspace, forAPI}} {
		if status, line := rawConnect(t, g, wrong[0], wrong[1]); status != http.StatusUnauthorized || !strings.Contains(line, "token") {
			t.Errorf("a wrong CONNECT got %d %q", status, line)
		}
	}
	identityOf(g.Dial(token.Token)).Fails(t, codes.Unauthenticated, "tunnel token")

	options := throughTunnel(t, "http://"+g.HTTP, token)
	g.Run("alice", "user list", options...).Fails(127, "not found") // a shell's answer, not the gateway's
	for _, login := range []string{"alice+api+other", "alice+" + other.Workspace, "alice+api+new"} {
		g.Run(login, "true", options...).Fails(255, "opens only the workspace "+token.Workspace)
	}
	g.Run("bob+api", "true", options...).Fails(255, "Permission denied")
	g.Run("alice+api", "true", append(options, "-i", g.Path("bob"))...).Fails(255, "Permission denied")
	if all := g.Workspaces("alice"); len(all) != 2 {
		t.Errorf("the tunnel made a workspace: %v", all)
	}

	g.Run("alice", "workspace delete --yes api").OK()
	g.Run("alice", "workspace start api").OK()
	g.Run("alice", "true", options...).Fails(255, "401", "revoked")
}

func TestTunnelLimitsAndRevocation(t *testing.T) {
	t.Parallel()
	g := rig.StartWithRepo(t, "--tunnels-per-token", "2", "--tunnels-per-workspace", "3")
	first, second := tunnelToken(g, "api"), tunnelToken(g, "api")
	cut := []*rig.Process{g.Hold("alice", throughTunnel(t, "http://"+g.HTTP, first)...), g.Hold("alice", throughTunnel(t, "ws://"+g.HTTP, first)...)}
	g.Run("alice", "true", throughTunnel(t, "ws://"+g.HTTP, first)...).Fails(255, "429", "the token has 2 tunnels")
	spared := g.Hold("alice", throughTunnel(t, "http://"+g.HTTP, second)...)
	g.Run("alice", "true", throughTunnel(t, "http://"+g.HTTP, second)...).Fails(255, "429", "the workspace has 3 tunnels")

	g.Run("alice", "token revoke "+first.ID).OK()
	for _, client := range cut {
		client.Wait().Fails(255, "revoked")
	}
	spared.Type("still here\n")
	spared.Expect("still here")
	rig.Eventually(t, "the cut tunnels have made room", func() bool {
		status, _ := rawConnect(t, g, second.Workspace, second.Token)
		return status == http.StatusOK
	})
	brief := rig.JSON[madeToken](g, "alice", "token create --tunnel api --ttl 3s")
	rig.Eventually(t, "a token's expiry ends its tunnel", func() bool {
		return strings.Contains(g.Open("alice", "cat", throughTunnel(t, "ws://"+g.HTTP, brief)...).Wait().Stderr, "expired")
	})
}

func TestTunnelCommandErrors(t *testing.T) {
	t.Parallel()
	const id, token = "0123456789ab", "pst_abc_secret"
	for arguments, want := range map[string]string{
		"gateway " + id:                                 "must look like https://",
		"http://example.test " + id:                     "--allow-plaintext",
		"http://127.0.0.1:1 api":                        "workspace's id",
		"http://127.0.0.1:1 " + id:                      "POSTERN_TUNNEL_TOKEN",
		"http://127.0.0.1:1 " + id + " " + token:        "tunnel --help",
		"ws://[::1]:1 " + id + " --token-file " + token: "--token-file",
	} {
		result := rig.Run(t, exec.Command(rig.Bin("postern"), strings.Fields("tunnel "+arguments)...)).Says(want)
		if result.Status == 0 || strings.Contains(result.Stderr, token) {
			t.Errorf("%s: status %d, %s", arguments, result.Status, result.Stderr)
		}
	}
}
