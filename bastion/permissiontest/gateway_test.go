package permissiontest

import (
	"context"
	"crypto/ed25519"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"os/exec"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/postern-ssh/postern/bastion"
	"github.com/postern-ssh/postern/bastion/api"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/bastion/metrics"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/workspace/services"
	"github.com/postern-ssh/postern/sandbox/workspace/workspacetest"
)

// patience limits each wait, so that a fault fails its row and does not hang the table.
const patience = time.Minute

var check = workspacetest.Check

func TestMain(m *testing.M) {
	// Approving a draft and checking a policy look up a host, which must not leave the machine.
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("this test has no DNS")
	}}
	// The table makes thousands of commits to the store, and on a disk each would wait for fsync.
	if memory, err := os.MkdirTemp("/dev/shm", "postern"); err == nil {
		defer os.RemoveAll(memory)
		_ = os.Setenv("TMPDIR", memory)
	}
	debug.SetGCPercent(800) // the heap is small, so the default would spend a tenth of the time collecting
	m.Run()
}

// gateway is a real control with its SSH and gRPC servers on loopback, and the clients of its users.
type gateway struct {
	below   *workspacetest.Gateway
	control *control.Control
	repo    string // the path that is registered as api
	serial  int    // counts attempts

	keys   map[string]ssh.Signer
	actors map[string]control.Actor
	tokens map[string]string

	sshAddress string
	logins     map[string]*ssh.Client
	api        *grpc.ClientConn
}

func newGateway(t *testing.T) *gateway {
	below := workspacetest.New(t, func(c *services.Config) { c.Agent.Command = "cat" })
	handleTasks(below.Driver)
	c := below.Config
	g := &gateway{
		below: below, repo: newRepo(t),
		keys: map[string]ssh.Signer{}, actors: map[string]control.Actor{}, tokens: map[string]string{}, logins: map[string]*ssh.Client{},
		control: control.New(control.Config{
			Store: c.Store, Ring: c.Ring, Services: below.Services, Lister: c.Lister, Access: c.Access, Journal: below.Journal,
			Web: control.WebConfig{Domain: "localhost"}, MaxTokenTTL: 90 * 24 * time.Hour,
		}),
	}
	_, err := g.control.Repos.Seed(t.Context(), control.Repo{Name: "api", URL: g.repo})
	check(t, err)
	g.addUsers(t)
	g.serve(t)
	return g
}

func newRepo(t *testing.T) string {
	cmd := exec.Command("sh", "-ec", "git init -q -b main; git -c user.name=Alice -c user.email=alice@example.com commit -q --allow-empty -m first")
	cmd.Dir, cmd.Env = t.TempDir(), []string{"PATH=" + os.Getenv("PATH"), "GIT_CONFIG_NOSYSTEM=1"}
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return cmd.Dir
}

func newKey(t testing.TB) ssh.Signer {
	_, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	key, err := ssh.NewSignerFromKey(private)
	check(t, err)
	return key
}

func publicLine(key ssh.Signer) string {
	return strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key.PublicKey())))
}

func (g *gateway) addUsers(t *testing.T) {
	for _, user := range []string{"alice", "bob", "carol"} {
		g.keys[user] = newKey(t)
		line := []byte(publicLine(g.keys[user]))
		public, err := keys.ParsePublic(line)
		check(t, err)
		if user == "alice" {
			err = g.control.Users.SeedAdmin(user, public)
		} else {
			_, err = g.control.Users.Add(g.actors["alice"], user, false, line)
		}
		check(t, err)
		g.actors[user], err = g.control.Auth.ByKey(user, g.keys[user].PublicKey())
		check(t, err)
		token, err := g.control.Tokens.Create(g.actors[user], control.TokenSpec{})
		check(t, err)
		g.tokens[user] = token.Secret
	}
	revoked, err := g.control.Tokens.Create(g.actors["alice"], control.TokenSpec{})
	check(t, err)
	_, err = g.control.Tokens.Revoke(g.actors["alice"], revoked.ID)
	check(t, err)
	g.keys["nobody"], g.tokens["nobody"] = newKey(t), revoked.Secret
}

func (g *gateway) serve(t *testing.T) {
	sshListener, sshErr := net.Listen("tcp", "127.0.0.1:0")
	apiListener, apiErr := net.Listen("tcp", "127.0.0.1:0")
	check(t, errors.Join(sshErr, apiErr))
	g.sshAddress = sshListener.Addr().String()
	g.api, apiErr = grpc.NewClient("passthrough:"+apiListener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	check(t, apiErr)

	sshServer := &bastion.Server{
		Control: g.control, HostKey: g.below.Config.Ring.Host, Metrics: metrics.New("test"), Drain: new(drain.Drain), Log: g.control.Log,
		LoginTimeout: patience, DeadAfter: patience,
	}
	apiServer := api.NewServer(api.Config{
		Control: g.control, Drain: sshServer.Drain, Ready: func() error { return nil },
		Admit: func(net.Conn) ([]*x509.Certificate, error) { return nil, nil },
	})
	var serving sync.WaitGroup
	serving.Go(func() { sshServer.Serve(t.Context(), sshListener) })
	serving.Go(func() { _ = apiServer.Serve(apiListener) })
	t.Cleanup(func() {
		for _, client := range g.logins {
			_ = client.Close()
		}
		_ = g.api.Close()
		apiServer.GracefulStop()
		serving.Wait()
	})
}

// login returns the connection of USER or USER+WORKSPACE, which later rows use again. It returns nil if the key is refused.
func (g *gateway) login(t testing.TB, name string) *ssh.Client {
	if client := g.logins[name]; client != nil {
		return client
	}
	user, _, _ := strings.Cut(name, "+")
	client, err := ssh.Dial("tcp", g.sshAddress, &ssh.ClientConfig{
		Config: ssh.Config{KeyExchanges: []string{ssh.KeyExchangeCurve25519}}, // the cheapest, since nobody tries in every row
		User:   name, Auth: []ssh.AuthMethod{ssh.PublicKeys(g.keys[user])},
		HostKeyAlgorithms: []string{ssh.KeyAlgoED25519}, HostKeyCallback: ssh.FixedHostKey(g.below.Config.Ring.Host.PublicKey()),
	})
	if err != nil && strings.Contains(err.Error(), "unable to authenticate") {
		return nil
	}
	check(t, err)
	g.logins[name] = client
	return client
}
