package e2e

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

// startOIDC is a provider that signs in whoever the X-Test-Person header names. Its code is that address.
func startOIDC(t *testing.T) (issuer string) {
	key, encode := rig.Of(rsa.GenerateKey(rand.Reader, 2048)).OK(t), base64.RawURLEncoding.EncodeToString
	return rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch issuer := "http://" + r.Host; r.URL.Path {
		case "/.well-known/openid-configuration":
			_, _ = fmt.Fprintf(w, `{"issuer":"%s","authorization_endpoint":"%[1]s/authorize","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/keys"}`, issuer)
		case "/keys":
			_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"RSA","alg":"RS256","n":%q,"e":"AQAB"}]}`, encode(key.N.Bytes()))
		case "/authorize":
			back := url.Values{"code": {r.Header.Get("X-Test-Person")}, "state": {r.FormValue("state")}}
			http.Redirect(w, r, r.FormValue("redirect_uri")+"?"+back.Encode(), http.StatusFound)
		case "/token":
			signed := encode([]byte(`{"alg":"RS256"}`)) + "." + encode(fmt.Appendf(nil,
				`{"iss":%q,"aud":"postern","sub":%q,"email":%[2]q,"email_verified":true,"exp":%d}`, issuer, r.FormValue("code"), time.Now().Add(time.Hour).Unix()))
			hash := sha256.Sum256([]byte(signed))
			signature, _ := rsa.SignPKCS1v15(nil, key, crypto.SHA256, hash[:])
			_, _ = fmt.Fprintf(w, `{"access_token":"secret","token_type":"Bearer","expires_in":3600,"id_token":"%s.%s"}`, signed, encode(signature))
		}
	}))
}

// startIngress does what nginx's auth_request does: it asks oauth2-proxy about each request, and forwards the answer's headers, connecting from the address from.
func startIngress(t *testing.T, issuer, oauth2, gateway, from string) (address string) {
	transport := &http.Transport{DialContext: (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}).DialContext}
	t.Cleanup(transport.CloseIdleConnections)
	return strings.TrimPrefix(rig.Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next := gateway
		switch {
		case "http://"+r.Host == issuer:
			next = r.Host
		case strings.HasPrefix(r.URL.Path, "/oauth2/"):
			next = oauth2
		default:
			question, _ := http.NewRequest(http.MethodGet, "http://"+oauth2+"/oauth2/auth", nil)
			question.Header["Cookie"] = r.Header["Cookie"]
			verdict, err := transport.RoundTrip(question)
			if err != nil || verdict.Body.Close() != nil || verdict.StatusCode != http.StatusAccepted {
				http.Redirect(w, r, "/oauth2/start?rd="+url.QueryEscape(r.URL.RequestURI()), http.StatusFound)
				return
			}
			for _, name := range []string{"X-Auth-Request-Email", "X-Auth-Request-Access-Token", "Authorization"} {
				r.Header.Set(name, verdict.Header.Get(name))
			}
		}
		proxy := httputil.ReverseProxy{Transport: transport, Rewrite: func(p *httputil.ProxyRequest) { p.Out.URL.Scheme, p.Out.URL.Host = "http", next }}
		proxy.ServeHTTP(w, r)
	})), "http://")
}

func TestBrowserSingleSignOn(t *testing.T) {
	t.Parallel()
	const ingressIP, home = "127.0.0.77", "http://postern.example.test"
	g := rig.Start(t, "--repo", appRepo(t), "--web-domain", "http://example.test",
		"--sso-proxy", ingressIP, "--sso-email-domain", "corp.example", "--sso-user", "A.Smith@other.example=alice")
	app, issuer, free := startApp(g, "api"), startOIDC(t), rig.Listen(t, "127.0.0.1")
	rig.Check(t, free.Close())
	proxy := exec.Command(browserTool(t, oauth2ProxyTool), "--http-address", free.Addr().String(), "--provider=oidc", "--oidc-issuer-url", issuer,
		"--client-id=postern", "--email-domain=*", "--cookie-secure=false", "--cookie-domain=.example.test",
		"--set-xauthrequest", "--pass-access-token", "--set-authorization-header", "--upstream=static://202")
	proxy.Env = []string{"OAUTH2_PROXY_CLIENT_SECRET=test", "OAUTH2_PROXY_COOKIE_SECRET=" + strings.Repeat("t", 32)}
	running := rig.Spawn(t, proxy)
	rig.Eventually(t, "oauth2-proxy listens", func() bool {
		conn, err := net.Dial("tcp", free.Addr().String())
		if !running.Running() {
			running.Wait().OK()
		}
		return err == nil && conn.Close() == nil
	})
	ingress := startIngress(t, issuer, free.Addr().String(), g.HTTP, ingressIP)
	as := func(email string, status int, texts ...string) webClient {
		t.Helper()
		c := newWebClient(t, ingress)
		c.get(home, "X-Test-Person", email).is(status, texts...)
		return c
	}

	alice := as("a.smith@other.example", http.StatusOK, "alice", app)
	alice.get(app).is(http.StatusOK, `"host"`).lacks("smith", "secret", "oauth2", "Bearer")
	alice.socket(app)
	alice.get(g.Run("alice", "port url api 3000").OK()).is(http.StatusOK, `"host"`)
	as("alice@other.example", http.StatusForbidden, "is not a user")
	as("dana@corp.example", http.StatusForbidden, "is not a user")
	newWebClient(t, g.HTTP).get(app, "X-Auth-Request-Email", "alice@corp.example", "X-Forwarded-For", ingressIP).is(http.StatusUnauthorized)

	// A user without a key gets one in, and only from the gateway's own page.
	g.Run("alice", "user add dana").OK()
	dana, key := as("Dana@corp.example", http.StatusOK, "None yet"), url.Values{"keys": {g.Key("dana")}}
	dana.get(app).is(http.StatusNotFound)
	dana.post(home, key, "Origin", app).is(http.StatusForbidden)
	dana.post(home, key).is(http.StatusForbidden)
	g.Run("dana", "whoami").Fails(255)
	dana.post(home, url.Values{"keys": {rig.Read(t, g.Path("dana"))}}, "Origin", home).is(http.StatusBadRequest, "Nothing was added").lacks("b3BlbnNzaC1rZXk")
	dana.post(home, key, "Origin", home).is(http.StatusOK, "Added.")
	g.Run("dana", "whoami").OK()

	// The proxy may also stand before the gateway's own name alone.
	g.Run("alice", "port share api 3000").OK()
	socket, direct, proxied := dana.socket(app), newWebClient(t, g.HTTP).Transport, dana.Transport
	dana.Transport = roundTripFunc(func(r *http.Request) (*http.Response, error) {
		if strings.HasPrefix(app, "http://"+r.URL.Host) {
			return direct.RoundTrip(r)
		}
		return proxied.RoundTrip(r)
	})
	beside := dana.socket(app)
	g.Run("alice", "user remove --yes dana").OK()
	requireCut(t, socket)
	requireCut(t, beside)
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }
