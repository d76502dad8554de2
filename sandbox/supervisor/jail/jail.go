//go:build linux

// Package jail is the part of the local driver that runs inside the new
// namespaces: it builds the sandbox's file tree, gives up every privilege, and
// becomes the supervisor.
package jail

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

// UID is the sandbox user's uid and gid, as seen from inside.
const UID = 1000

// The descriptors that the jail is started with.
const (
	LockFD     = 3 + iota // locked for as long as the sandbox lives; the lock names its pid
	ConfigFD              // a pipe with Config
	StatusFD              // a pipe that gets an error's text, or closes when the supervisor starts
	BootFD                // a pipe with protocol.Boot, left for the supervisor
	ListenerFD            // the socket for links, left for the supervisor
	ImageFD               // a socket that brings the image's folder, if Config has an Image
)

// What the jail's working directory holds.
const (
	CheckoutDir = "workspace"
	HomeDir     = "home"
	RootDir     = "root" // an empty mount point
	Binary      = "postern-supervisor"
)

// Capabilities are what the jail needs within its user namespace.
var Capabilities = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_SETPCAP}

// Config describes the sandbox.
type Config struct {
	User, Hostname string
	Checkout       string // relative to the working directory
	// Visible paths of the host are mounted read-only; Hidden ones within them are covered.
	Visible, Hidden []string
	Path            string // the value of PATH
	TempBytes       int64  // the size of /tmp and of /dev/shm
	MaxProcesses    uint64
	Image           *Image // nil for the host's tools
}

// Image is what a sandbox takes from its image besides the files.
type Image struct {
	Shell string
	Env   []string // without PATH
}

// Enter does not return: it becomes the supervisor, or reports on StatusFD and exits.
// shell is the host's, which counts unless there is an image.
func Enter(shell string) {
	// Capabilities and seccomp filters belong to a thread, and exec keeps the caller's.
	runtime.LockOSThread()
	unix.CloseOnExec(StatusFD)
	unix.CloseOnExec(ImageFD)
	err := enter(shell)
	_, _ = fmt.Fprint(os.NewFile(StatusFD, "status"), err)
	os.Exit(1)
}

func enter(shell string) error {
	if os.Getpid() != 1 {
		return errors.New("only the gateway runs this, in namespaces of its own")
	}
	if err := unix.FcntlFlock(LockFD, unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		return fmt.Errorf("the sandbox already runs: %w", err)
	}
	var config Config
	pipe := os.NewFile(ConfigFD, "config")
	if err := json.NewDecoder(pipe).Decode(&config); err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	_ = pipe.Close()
	var files image
	env := []string{"LANG=C.UTF-8"}
	if config.Image != nil {
		var err error
		if files, err = receiveImage(); err != nil {
			return fmt.Errorf("receive the image: %w", err)
		}
		shell, env = config.Image.Shell, config.Image.Env
	}

	unix.Umask(0o022)
	for _, step := range []struct {
		name string
		do   func() error
	}{
		{"set up the network", func() error { return setUpNetwork(config.Hostname) }},
		{"build the file tree", func() error { return buildTree(config, files, shell) }},
		{"limit processes", func() error { return limitProcesses(config.MaxProcesses) }},
		{"drop privileges", dropPrivileges},
		{"filter system calls", filterSyscalls},
	} {
		if err := step.do(); err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
	}
	args := []string{protocol.SupervisorPath, "serve", fmt.Sprint("-boot-fd=", BootFD), fmt.Sprint("-listen-fd=", ListenerFD)}
	return syscall.Exec(protocol.SupervisorPath, args, append(env, "PATH="+config.Path))
}

func setUpNetwork(hostname string) error {
	if err := unix.Sethostname([]byte(hostname)); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, err := unix.NewIfreq("lo")
	if err != nil {
		return err
	}
	loopback.SetUint16(unix.IFF_UP)
	// The namespace is the user's alone, so port 80 needs no guarding. Some hosts mount /proc/sys read-only.
	_ = os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("0"), 0)
	return unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback)
}

// limitProcesses needs no cgroup: since Linux 5.14 the count is kept per user namespace.
func limitProcesses(limit uint64) error {
	var current unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &current); err != nil {
		return err
	}
	limit = min(limit, current.Max)
	return unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: limit, Max: limit})
}

func dropPrivileges() error {
	// The loop ends at the first capability that this kernel does not know.
	for capability := uintptr(0); ; capability++ {
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); errors.Is(err, unix.EINVAL) {
			break
		} else if err != nil {
			return err
		}
	}
	// Emptying the permitted set empties the ambient one too.
	var none [2]unix.CapUserData
	if err := unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]); err != nil {
		return err
	}
	return unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
}
