//go:build linux

package bench

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/user"
	"strings"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

// The hosts of the fixture's ssh_config.
const (
	postern = "postern"
	direct  = "direct"
	jump    = "jump"
)

// Nothing else listens in the rig's network namespace.
const sshdPort, bastionPort = 2201, 2202

// smallRepo is 100 files of about 4 KiB.
const smallRepo = `for i in $(seq 100); do seq $i 1000 >file$i; done; ` + rig.Commit

// A fixture is a gateway with a running workspace, and two stock sshd: a target, and a bastion in front of it.
type fixture struct {
	*testing.B
	gateway  *rig.Gateway
	upstream *rig.Upstream
	repoURL  string
	dir      string // the client's; on the same file system as the workspace and sshd's home
}

func newFixture(b *testing.B) *fixture {
	d := &fixture{B: b, dir: rig.TempDir(b), upstream: newSource(b)}
	rig.NewRepo(b, d.dir, "api.git", "main", smallRepo)
	d.repoURL = rig.Serve(b, "127.0.0.1", rig.GitBackend(b, d.dir)) + "/api.git"
	d.gateway = rig.Start(b, "--repo", "api="+d.repoURL, "--upstream-ca", d.upstream.CAFile)

	// The same start-up files as a new workspace's home.
	rig.Sh(b, d.dir, "cp -r /etc/skel home || mkdir home; ssh-keygen -q -t ed25519 -N '' -f host")
	d.startSSHD(sshdPort)
	d.startSSHD(bastionPort)
	me, err := user.Current()
	rig.Check(b, err)
	gatewayHost, gatewayPort, _ := strings.Cut(d.gateway.SSH, ":")
	rig.Write(b, d.config(), fmt.Sprintf(`Host postern
  HostName %s
  Port %s
  User alice+api
Host jump
  ProxyJump bastion
Host bastion
  Port %d
Host *
  HostName 127.0.0.1
  Port %d
  User %s
  IdentityFile %s
  IdentitiesOnly yes
  IdentityAgent none
  KexAlgorithms curve25519-sha256
  BatchMode yes
  UserKnownHostsFile %s/known_hosts
  StrictHostKeyChecking accept-new
  UpdateHostKeys no
  LogLevel ERROR
  IgnoreUnknown ObscureKeystrokeTiming
  ObscureKeystrokeTiming no
`, gatewayHost, gatewayPort, bastionPort, sshdPort, me.Username, d.gateway.Path("alice"), d.dir))
	for _, host := range []string{postern, direct, jump} {
		d.run(host, "true")
	}
	return d
}

func (d *fixture) config() string { return d.dir + "/ssh_config" }

func (d *fixture) startSSHD(port int) {
	if os.Geteuid() == 0 {
		rig.Check(d, os.MkdirAll("/run/sshd", 0o755))
	}
	config := fmt.Sprintf("%s/sshd_config.%d", d.dir, port)
	rig.Write(d, config, fmt.Sprintf(`ListenAddress 127.0.0.1:%d
HostKey %[2]s/host
AuthorizedKeysFile %[3]s
SetEnv HOME=%[2]s/home
Subsystem sftp /usr/lib/openssh/sftp-server
PidFile none
StrictModes no
UsePAM no
PermitUserRC no
`, port, d.dir, d.gateway.Path("alice.pub")))
	rig.Spawn(d, exec.Command("/usr/sbin/sshd", "-D", "-e", "-f", config)).Expect("Server listening")
}

// scratch names a path on host's disk.
func (d *fixture) scratch(host string) string {
	if host == postern {
		return "/workspace/scratch"
	}
	return d.dir + "/home/scratch"
}

func (d *fixture) ssh(args ...string) *exec.Cmd {
	return exec.Command("ssh", append([]string{"-F", d.config()}, args...)...)
}

// run returns what command prints on host.
func (d *fixture) run(host, command string) string {
	d.Helper()
	return rig.Run(d, d.ssh(host, command)).OK()
}

// time runs cmd from its start to its exit, which must be a success.
func (d *fixture) time(cmd *exec.Cmd) time.Duration {
	d.Helper()
	began := time.Now()
	rig.Run(d, cmd).OK()
	return time.Since(began)
}

func (d *fixture) expect(what, got, want string) {
	d.Helper()
	if got != want {
		d.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

// compare returns the median of each contender. They take turns, and each round
// starts with the next one, so that a change in the machine's load affects them all.
func compare(rounds int, contenders []string, sample func(contender string) []float64) map[string]float64 {
	samples := map[string][]float64{}
	for round := range cmp.Or(*roundsFlag, rounds) {
		for i := range contenders {
			contender := contenders[(round+i)%len(contenders)]
			samples[contender] = append(samples[contender], sample(contender)...)
		}
	}
	return medians(samples)
}

func medians(samples map[string][]float64) map[string]float64 {
	middle := map[string]float64{}
	for contender, values := range samples {
		middle[contender] = median(values)
	}
	return middle
}

// compareHosts is compare for one sample a turn on each of the three paths.
func compareHosts(rounds int, sample func(host string) float64) map[string]float64 {
	return compare(rounds, []string{postern, direct, jump}, func(host string) []float64 { return []float64{sample(host)} })
}

// A stream is a command that has started on a host, so that using it costs no login.
type stream struct {
	in   io.WriteCloser
	out  *bufio.Reader
	wait func() error
	kill func()
}

// open returns once the remote command has printed its first line.
func (d *fixture) open(args ...string) *stream {
	d.Helper()
	cmd := d.ssh(args...)
	in, err := cmd.StdinPipe()
	rig.Check(d, err)
	out, err := cmd.StdoutPipe()
	rig.Check(d, err)
	var stderr rig.Output
	cmd.Stderr, cmd.WaitDelay = &stderr, time.Second
	rig.Check(d, cmd.Start())
	s := &stream{in: in, out: bufio.NewReader(out), wait: cmd.Wait, kill: func() { _ = cmd.Process.Kill() }}
	stuck := time.AfterFunc(5*rig.Timeout, s.kill)
	d.Cleanup(func() {
		stuck.Stop()
		s.kill()
		_ = s.wait()
	})
	if _, err := s.out.ReadString('\n'); err != nil {
		d.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return s
}

func ms(d time.Duration) float64 { return d.Seconds() * 1000 }
