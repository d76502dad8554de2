//go:build linux

package rig

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
)

// Gateway is a `postern serve` whose admin is alice.
type Gateway struct {
	// Dir is a scratch folder that holds Data, Config, and users' keys under their names.
	Dir, Data string
	// Config is an ssh_config in which the host "gateway" is this gateway.
	Config     string
	SSH, HTTP  string // listening addresses
	Flags, Env []string
	// Credential, if set before Start, runs the gateway as another user.
	Credential *syscall.Credential
	Process    *Process
	// Namespace is nil unless the tests run on Kubernetes.
	Namespace *Namespace

	t    testing.TB
	base []string
	logs []*Output
}

var gateways atomic.Uint32

// nextHost gives a gateway an address of its own, which lets it come back on the same ports.
func nextHost() string {
	n := gateways.Add(1)
	return fmt.Sprintf("127.%d.%d.%d", 1+os.Getpid()%200, n/250, 1+n%250)
}

// New prepares a gateway without starting it.
func New(t testing.TB, flags ...string) *Gateway {
	t.Helper()
	host := nextHost()
	g := &Gateway{t: t, Dir: TempDir(t), Flags: flags, SSH: host + ":2222", HTTP: host + ":8080"}
	g.Data, g.Config = g.Path("data"), g.Path("ssh_config")
	Write(t, g.Config, fmt.Sprintf(`Host *
  HostName %s
  Port 2222
  IdentitiesOnly yes
  BatchMode yes
  UserKnownHostsFile %s
  StrictHostKeyChecking accept-new
  LogLevel ERROR
`, host, g.Path("known_hosts")))
	t.Cleanup(g.endSandboxes)
	g.Key("alice")
	g.base = append([]string{
		"serve", "--data", g.Data, "--ssh-listen", g.SSH, "--http-listen", g.HTTP,
		"--admin", "alice", "--admin-keys", g.Path("alice.pub"), "--git-host", "",
	}, g.driverFlags()...)
	return g
}

// Start is New, and then the gateway's Start.
func Start(t testing.TB, flags ...string) *Gateway {
	t.Helper()
	return New(t, flags...).Start()
}

// Write writes a file, and makes its folder.
func Write(t testing.TB, path, text string) {
	t.Helper()
	Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
	Check(t, os.WriteFile(path, []byte(text), 0o644))
}

// Read returns a file's text.
func Read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	Check(t, err)
	return string(data)
}

// Path names a file in the scratch folder.
func (g *Gateway) Path(name string) string { return filepath.Join(g.Dir, name) }

// Command returns the gateway's command line, with more flags.
func (g *Gateway) Command(flags ...string) *exec.Cmd {
	cmd := exec.Command(Bin("postern"), slices.Concat(g.base, g.Flags, flags)...)
	// Many tests hold a command open across a restart, and are not about waiting for it.
	cmd.Env = slices.Concat(os.Environ(), []string{"POSTERN_DRAIN_TIMEOUT=0"}, g.Env)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: g.Credential}
	return cmd
}

// Start starts or restarts the gateway, and waits until it is ready.
func (g *Gateway) Start() *Gateway {
	g.t.Helper()
	if g.Credential != nil {
		Check(g.t, os.MkdirAll(g.Data, 0o700))
		Check(g.t, os.Chown(g.Data, int(g.Credential.Uid), int(g.Credential.Gid)))
	}
	p := Spawn(g.t, g.Command())
	g.Process, g.logs = p, append(g.logs, &p.Stderr)
	g.t.Cleanup(func() {
		p.Signal(syscall.SIGINT)
		log := p.Wait().Stderr
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			g.t.Error("the gateway raced or panicked")
		}
		if g.t.Failed() {
			g.t.Logf("the gateway's log ends:\n%s", log[max(0, len(log)-8000):])
		}
	})
	p.Expect("Postern is ready")
	return g
}

// Stop signals the gateway and waits for its end.
func (g *Gateway) Stop(signal syscall.Signal) Result {
	g.t.Helper()
	g.Process.Signal(signal)
	return g.Process.Wait()
}

// Log is all that the gateway has logged, across restarts.
func (g *Gateway) Log() string {
	var all strings.Builder
	for _, log := range g.logs {
		all.WriteString(log.String())
	}
	return all.String()
}

// Key makes the key pair of that name, with ssh-keygen's further arguments, and returns its public line.
func (g *Gateway) Key(name string, args ...string) string {
	g.t.Helper()
	Run(g.t, exec.Command("ssh-keygen", slices.Concat([]string{"-q", "-t", "ed25519", "-N", "", "-C", name, "-f", g.Path(name)}, args)...)).OK()
	return Read(g.t, g.Path(name+".pub"))
}

// AddUser adds an ordinary user with a key of their name.
func (g *Gateway) AddUser(name string) {
	g.t.Helper()
	g.Feed(g.Key(name), "alice", "user add "+name).OK()
}

// Client returns an ssh that logs in as login, with its user's key, and runs
// command unless that is empty. Options come first, so they win over the config.
func (g *Gateway) Client(login, command string, options ...string) *exec.Cmd {
	user, _, _ := strings.Cut(strings.ToLower(login), "+")
	if !slices.Contains(options, "-i") {
		options = append(slices.Clone(options), "-i", g.Path(user))
	}
	args := slices.Concat([]string{"-F", g.Config}, options, []string{"-l", login, "gateway"})
	if command != "" {
		args = append(args, "--", command)
	}
	cmd := exec.Command("ssh", args...)
	cmd.Env = append(os.Environ(), "SSH_AUTH_SOCK=")
	return cmd
}

// Run runs one command through ssh.
func (g *Gateway) Run(login, command string, options ...string) Result {
	g.t.Helper()
	return Run(g.t, g.Client(login, command, options...))
}

// Feed is Run with input.
func (g *Gateway) Feed(stdin, login, command string, options ...string) Result {
	g.t.Helper()
	cmd := g.Client(login, command, options...)
	cmd.Stdin = strings.NewReader(stdin)
	return Run(g.t, cmd)
}

// Open starts ssh and leaves it running.
func (g *Gateway) Open(login, command string, options ...string) *Process {
	g.t.Helper()
	return Spawn(g.t, g.Client(login, command, options...))
}

// Hold opens a session and returns once its command runs. It lasts until its stdin closes.
func (g *Gateway) Hold(login string, options ...string) *Process {
	g.t.Helper()
	return g.Open(login, "echo holding; cat", options...).Expect("holding")
}

// HostConfig writes an ssh_config in which the host "gateway" logs in as login, for scp, rsync and the like.
func (g *Gateway) HostConfig(login string) string {
	g.t.Helper()
	user, _, _ := strings.Cut(login, "+")
	path := g.Path("config-" + login)
	Write(g.t, path, fmt.Sprintf("User %s\nIdentityFile %s\n%s", login, g.Path(user), Read(g.t, g.Config)))
	return path
}

// JSON runs a command with --json and decodes its output.
func JSON[T any](g *Gateway, user, command string) (value T) {
	g.t.Helper()
	Check(g.t, json.Unmarshal([]byte(g.Run(user, command+" --json").OK()), &value))
	return value
}

// Workspace is what tests read of `workspace list --json`.
type Workspace struct{ ID, User, Repo, Branch, Phase, Reason string }

// Workspaces lists what user sees.
func (g *Gateway) Workspaces(user string) []Workspace {
	g.t.Helper()
	return JSON[[]Workspace](g, user, "workspace list")
}

// Workspace shows one of alice's workspaces.
func (g *Gateway) Workspace(name string) Workspace {
	g.t.Helper()
	return JSON[Workspace](g, "alice", "workspace show "+name)
}

// AwaitPhase waits for one of alice's workspaces to reach phase.
func (g *Gateway) AwaitPhase(name, phase string) {
	g.t.Helper()
	Eventually(g.t, name+" is "+phase, func() bool { return g.Workspace(name).Phase == phase })
}

// Listen opens a TCP port on host for the length of the test.
func Listen(t testing.TB, host string) net.Listener {
	t.Helper()
	if host == PublicIP && !HasInternet() {
		t.Skip("outside the test cluster there is no namespace to stand in for the internet")
	}
	listener, err := net.Listen("tcp", host+":0")
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}
