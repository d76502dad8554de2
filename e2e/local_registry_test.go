package e2e

import (
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
)

// TestImageFromARegistryLikeGitLabs has a token server and a blob store under another private name.
func TestImageFromARegistryLikeGitLabs(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	backend := rig.NewRegistry(t)
	backend.Push("team/dev:1", "private")
	content := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: backend.Host})
	other := rig.NewUpstream(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/jwt/auth" {
			_, _ = io.WriteString(w, `{"token": "granted"}`)
		} else {
			content.ServeHTTP(w, r)
		}
	}))
	registry := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch elsewhere := "https://localhost:" + other.TLSPort; {
		case r.Header.Get("Authorization") != "Bearer granted":
			w.Header().Set("WWW-Authenticate", `Bearer realm="`+elsewhere+`/jwt/auth",service="container_registry"`)
			w.WriteHeader(http.StatusUnauthorized)
		case strings.Contains(r.URL.Path, "/blobs/"):
			http.Redirect(w, r, elsewhere+r.URL.Path, http.StatusTemporaryRedirect)
		default:
			content.ServeHTTP(w, r)
		}
	})
	private, public := rig.NewUpstream(t, "127.0.0.1", registry), rig.NewUpstream(t, rig.PublicIP, registry)
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	rig.Write(t, g.Path("ca.pem"), rig.Read(t, other.CAFile)+rig.Read(t, private.CAFile)+rig.Read(t, public.CAFile))
	g.Flags = append(g.Flags, "--upstream-ca", g.Path("ca.pem"))
	startWithImage(t, g, rig.PrivateName+":"+private.TLSPort+"/team/dev:1")

	g.Run("alice", "image pull www.example.test:"+public.TLSPort+"/team/dev:1").Fails(1, "is a private address")
	if other.Requests.String() != "" {
		t.Errorf("a public registry made the gateway ask a private host:\n%s", &other.Requests)
	}
	g.Run("alice+api", "cat "+rig.MarkerFile).Prints("private")
}

func TestImageRegistryIsTrustedOnItsDefaultPort(t *testing.T) {
	t.Parallel()
	rig.LocalOnly(t)
	egress, listener := new(gate.Gate), rig.Listen(t, "127.0.0.1")
	egress.TrustRegistry(rig.PrivateName)
	egress.TrustRegistry(rig.MixedName)
	for registry, want := range map[string]bool{
		net.JoinHostPort(rig.PrivateName, "443"): true, net.JoinHostPort(rig.PrivateName, "444"): false, net.JoinHostPort(rig.MixedName, "443"): false, "": false,
	} {
		conn, err := egress.DialRegistry(t.Context(), registry, listener.Addr().String())
		if err == nil {
			rig.Check(t, conn.Close())
		}
		if (err == nil) != want {
			t.Errorf("%q gave %v", registry, err)
		}
	}
}
