//go:build linux

package supervisor

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/machine"
	"github.com/postern-ssh/postern/sandbox/supervisor/process"
	"github.com/postern-ssh/postern/sandbox/supervisor/reaper"
	"github.com/postern-ssh/postern/sandbox/supervisor/sudo"
)

const (
	dockerSocket = "/run/docker.sock"
	podmanSocket = "/run/podman/podman.sock"
	podmanLog    = protocol.RunDir + "/podman.log"
	// podmanStart bounds the wait for the service, which tells nobody when it listens.
	podmanStart, podmanPoll = 30 * time.Second, 20 * time.Millisecond
	maxDockerClients        = 1024
)

// dockerScript uses the socket, so that it sees the same containers as other clients do.
const dockerScript = `export DOCKER_HOST="${DOCKER_HOST:-unix://` + dockerSocket + `}"
[ "$1" = compose ] || exec podman --url "$DOCKER_HOST" "$@"
shift
for compose in /usr/local/lib/docker/cli-plugins/docker-compose /usr/libexec/docker/cli-plugins/docker-compose docker-compose podman-compose; do
	command -v $compose >/dev/null && exec $compose "$@"
done
echo 'docker: compose is not installed; install the package docker-compose' >&2
exit 127
`

// offerDocker gives a machine that has podman a docker command.
func (s *supervisor) offerDocker() {
	if _, err := exec.LookPath("podman"); err != nil {
		_ = os.Remove(machine.DockerScript)
	} else if _, err := os.Lstat(machine.DockerScript); err != nil {
		_ = s.writeScript(machine.DockerScript, dockerScript)
	}
}

// docker joins the clients of Docker's socket to root's podman, which it starts for the first one.
type docker struct {
	*supervisor
	starting sync.Mutex
}

// serveDocker listens even without podman, which the user may install later. A dockerd replaces the socket with its own.
func (s *supervisor) serveDocker() {
	var listener net.Listener
	err := machine.AsRoot(func() (err error) {
		if listener, err = net.Listen("unix", dockerSocket); err == nil {
			err = errors.Join(os.Chmod(dockerSocket, 0o660), os.Chown(dockerSocket, os.Getuid(), os.Getgid()))
		}
		return err
	})
	if err != nil {
		s.log.Warn("cannot listen for Docker's clients", "error", err)
		return
	}
	d, clients := &docker{supervisor: s}, make(chan struct{}, maxDockerClients)
	go acceptEach(listener, s.log, func(conn net.Conn) {
		clients <- struct{}{}
		refusal := d.check(conn)
		go func() {
			d.serve(conn, refusal)
			<-clients
		}()
	})
}

// check admits only a client that could have used sudo, and that the service would give no more files than it has.
func (d *docker) check(conn net.Conn) error {
	settings, peer := d.settings.Load(), process.Peer(conn)
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", peer.Pid))
	switch {
	case settings == nil || settings.noRoot:
		return errors.New(rootOffByPolicy)
	case settings.filesystem != nil:
		return errors.New("no container can run under the policy's filesystem_policy; remove that with `policy set`")
	case peer.Pid == 0 || peer.Uid != 0 && !strings.Contains(string(status), "\nNoNewPrivs:\t0\n"):
		return errors.New("this process may not become root, as which containers run; use a new login without a forced command")
	}
	return nil
}

func (d *docker) serve(conn net.Conn, refusal error) {
	if refusal == nil {
		var service net.Conn
		if service, refusal = d.dial(); refusal == nil {
			link.Splice(conn, service)
			return
		}
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_, _ = conn.Read(make([]byte, 1)) // Go's client drops an answer that comes before its request
	_, _ = fmt.Fprintf(conn, "HTTP/1.1 403 Forbidden\r\nContent-Type: application/json\r\nConnection: close\r\n\r\n{\"message\":%q}\n", "postern: "+refusal.Error())
	_ = link.CloseWrite(conn)
	_, _ = io.Copy(io.Discard, conn)
}

func (d *docker) dial() (conn net.Conn, err error) {
	connect := func() error {
		return machine.AsRoot(func() (err error) {
			_ = os.Mkdir(filepath.Dir(podmanSocket), 0o700)
			conn, err = net.Dial("unix", podmanSocket)
			return err
		})
	}
	d.starting.Lock()
	defer d.starting.Unlock()
	if connect() == nil {
		return conn, nil
	}
	service, err := d.start()
	if err != nil {
		return nil, err
	}
	for deadline := time.After(podmanStart); connect() != nil; {
		select {
		case <-service.Done():
			return nil, errors.New("podman's service has ended; see " + podmanLog)
		case <-deadline:
			return nil, errors.New("podman's service does not answer; see " + podmanLog)
		case <-time.After(podmanPoll):
		}
	}
	return conn, nil
}

func (d *docker) start() (*reaper.Process, error) {
	podman, err := exec.LookPath("podman")
	if err != nil {
		return nil, errors.New("this socket needs podman; install the package podman")
	}
	_ = os.Remove(podmanLog)
	log, err := os.OpenFile(podmanLog, os.O_WRONLY|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	return d.server.Reaper.Start(d.confine(reaper.Command{
		Path: sudo.Path, Args: []string{"sudo", podman, "system", "service", "--time=0", "unix://" + podmanSocket},
		Env: d.accountEnvironment(), Dir: "/", Stdout: log, Stderr: log,
	}))
}
