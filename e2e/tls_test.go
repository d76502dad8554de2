package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/postern-ssh/postern/e2e/rig"
)

// issueCertificate writes NAME.crt and NAME.key for the common name. Without a signer it makes a CA.
func issueCertificate(t *testing.T, g *rig.Gateway, name, commonName string, signer *tls.Certificate) *tls.Certificate {
	host, _, _ := net.SplitHostPort(g.HTTP)
	public, key, err := ed25519.GenerateKey(nil)
	rig.Check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: commonName}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: signer == nil, BasicConstraintsValid: true, IPAddresses: []net.IP{net.ParseIP(host)},
	}
	if signer == nil {
		signer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	der := rig.Of(x509.CreateCertificate(rand.Reader, template, signer.Leaf, public, signer.PrivateKey)).OK(t)
	rig.Write(t, g.Path(name+".crt"), string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
	rig.Write(t, g.Path(name+".key"), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: rig.Of(x509.MarshalPKCS8PrivateKey(key)).OK(t)})))
	return new(rig.Of(tls.LoadX509KeyPair(g.Path(name+".crt"), g.Path(name+".key"))).OK(t))
}

// overTLS shows the client's certificate even if the gateway did not ask for its CA.
func overTLS(ca, client *tls.Certificate) grpc.DialOption {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(ca.Leaf)
	if client != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return client, nil }
	}
	return grpc.WithTransportCredentials(credentials.NewTLS(config))
}

func requireProbes(t *testing.T, g *rig.Gateway) {
	t.Helper()
	for _, path := range []string{"/health", "/healthz", "/readyz"} {
		rig.Run(t, exec.Command("curl", "-fsS", "--noproxy", "*", "http://"+g.HTTP+path)).OK()
	}
	api := g.Dial("")
	if answer := rig.Of(healthpb.NewHealthClient(api.Conn).Check(api.Ctx, new(healthpb.HealthCheckRequest))).OK(t); answer.Status != healthpb.HealthCheckResponse_SERVING {
		t.Errorf("the gateway is %s", answer.Status)
	}
}

// notTLS is an address that greets one client as an SSH port does, and waits for it to leave.
func notTLS(t *testing.T) string {
	listener := rig.Listen(t, "127.0.0.1")
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = io.WriteString(conn, "SSH-2.0-other\r\n")
			_, _ = io.Copy(io.Discard, conn)
			_ = conn.Close()
		}
	}()
	return listener.Addr().String()
}

func TestTLSCertificateRenewal(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	ca := issueCertificate(t, g, "ca", "first CA", nil)
	issueCertificate(t, g, "server", "gateway", ca)
	rig.Run(t, g.Command("--tls-cert", g.Path("server.crt"))).Fails(2, "give both")
	rig.Run(t, g.Command("--tls-cert", g.Path("server.crt"), "--tls-key", g.Path("ca.key"))).Fails(1, "--tls-key", "does not match")
	g.Flags = append(g.Flags, "--tls-cert", g.Path("server.crt"), "--tls-key", g.Path("server.key"))
	token := g.Start().Run("alice", "token create").OK()
	before := g.Dial(token, overTLS(ca, nil))
	identityOf(before).OK(t)
	identityOf(g.Dial(token)).Fails(t, codes.PermissionDenied, "only over TLS")
	requireProbes(t, g)
	rig.Run(t, exec.Command("curl", "-fsS", "--noproxy", "*", "--cacert", g.Path("ca.crt"), "https://"+g.HTTP+"/readyz")).OK()
	for _, scheme := range []string{"https://", "wss://"} {
		g.Run("alice", "cat README", throughTunnel(t, scheme+g.HTTP, tunnelToken(g, "api"), "--ca", g.Path("ca.crt"))...).Prints("api.git")
		g.Run("alice", "true", throughTunnel(t, scheme+g.HTTP, tunnelToken(g, "api"))...).Fails(255, "unknown authority", "with --ca")
		g.Run("alice", "true", throughTunnel(t, scheme+notTLS(t), tunnelToken(g, "api"))...).Fails(255, "HTTP port")
	}

	rig.Write(t, g.Path("server.crt"), "half written")
	identityOf(g.Dial(token, overTLS(ca, nil))).OK(t)
	next := issueCertificate(t, g, "ca", "second CA", nil)
	issueCertificate(t, g, "server", "gateway", next)
	identityOf(g.Dial(token, overTLS(next, nil))).OK(t)
	identityOf(g.Dial(token, overTLS(ca, nil))).Fails(t, codes.Unavailable, "unknown authority")
	identityOf(before).OK(t)
}

func TestTLSClientCertificates(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	ca, clients, foreign := issueCertificate(t, g, "ca", "servers", nil), issueCertificate(t, g, "clients", "clients", nil), issueCertificate(t, g, "foreign", "foreign", nil)
	issueCertificate(t, g, "server", "gateway", ca)
	g.Flags = append(g.Flags, "--tls-cert", g.Path("server.crt"), "--tls-key", g.Path("server.key"), "--tls-client-ca", g.Path("clients.crt"), "--tls-require-client-cert")
	g.Start().AddUser("bob")
	as := func(name string, signer *tls.Certificate) *rig.API {
		return g.Dial("", overTLS(ca, issueCertificate(t, g, name, name, signer)))
	}
	bob, alice := as("bob", clients), as("alice", clients)
	if me := identityOf(bob).OK(t); me.User != "bob" || me.Admin {
		t.Errorf("bob's certificate is %v", me)
	}
	identityOf(as("mallory", clients)).Fails(t, codes.Unauthenticated, "is not a user")
	identityOf(g.Dial("", overTLS(ca, issueCertificate(t, g, "forged", "alice", foreign)))).Fails(t, codes.Unavailable)
	identityOf(g.Dial(g.Run("alice", "token create").OK(), overTLS(ca, nil))).Fails(t, codes.Unauthenticated, "requires a client certificate")
	requireProbes(t, g)
	token := tunnelToken(g, "api")
	g.Run("alice", "true", throughTunnel(t, "https://"+g.HTTP, token, "--ca", g.Path("ca.crt"))...).Fails(255, "requires a client certificate")
	g.Run("alice", "true", throughTunnel(t, "wss://"+g.HTTP, token, "--ca", g.Path("ca.crt"), "--cert", g.Path("alice.crt"), "--key", g.Path("alice.key"))...).OK()

	g.Run("alice", "user remove --yes bob").OK()
	identityOf(bob).Fails(t, codes.Unauthenticated)
	identityOf(alice).OK(t)
	rig.Write(t, g.Path("clients.crt"), rig.Read(t, g.Path("foreign.crt")))
	identityOf(alice).Fails(t, codes.Unauthenticated, "no longer trusted")
	identityOf(as("alice", foreign)).OK(t)
}

func TestTLSIsRequiredBeyondLoopback(t *testing.T) {
	t.Parallel()
	g := rig.New(t, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""))
	free := rig.Listen(t, rig.PublicIP)
	g.HTTP = free.Addr().String()
	rig.Check(t, free.Close())
	g.Flags = append(g.Flags, "--http-listen", g.HTTP)
	token, tunnel := g.Start().Run("alice", "token create").OK(), tunnelToken(g, "api")
	requireProbes(t, g)
	identityOf(g.Dial(token)).Fails(t, codes.PermissionDenied, "--allow-plaintext")
	if status, line := rawConnect(t, g, tunnel.Workspace, tunnel.Token); status != http.StatusForbidden || !strings.Contains(line, "--allow-plaintext") {
		t.Errorf("a CONNECT got %d %q", status, line)
	}

	g.Stop(syscall.SIGTERM)
	g.Flags = append(g.Flags, "--allow-plaintext")
	identityOf(g.Start().Dial(token)).OK(t)
	g.Run("alice", "true", throughTunnel(t, "http://"+g.HTTP, tunnel, "--allow-plaintext")...).OK()
}
