package inpod

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	// podIDs is how many ids a pod's user namespace has. The machine gets all but the last, each as itself.
	podIDs = 1 << 16
	// initFile is the copy of the supervisor that belongs to that last id.
	initFile = "init"
)

// Machine does for a pod's machine what the local driver does for its own. It runs as root of the pod's user namespace.
type Machine struct {
	Dir       podproto.PrivateDir
	Agent     bool
	TempBytes int64
	// Reset and Shell are for the layer and the user's account.
	Reset, Shell string
}

// CheckImage fails for an image that has no shell, or has put its own files in place of the kernel's.
func (m Machine) CheckImage() error {
	table, err := readMounts()
	if point, ok := table.find(processFolder.MatchString); ok {
		return misplaced(point)
	}
	return cmp.Or(err, checkShell(m.Shell))
}

// Prepare comes after CheckImage. It does all that needs no user, which a pod of the warm pool thus does ahead of time.
func (m Machine) Prepare() error {
	if err := checkUserNamespace(); err != nil {
		return err
	}
	home, layer := podproto.HomeFolder, podproto.LayerFolder
	if m.Agent {
		home, layer = podproto.AgentHomeFolder, podproto.AgentLayerFolder
	}
	if err := prepareLayer(filepath.Join(m.Dir.Volume(), layer), m.Reset); err != nil {
		return fmt.Errorf("cannot prepare the volume's folder for the root file system: %w", err)
	}
	at := func(name string) string { return filepath.Join(m.Dir.Machine(), name) }
	link := func(name, folder string) error { return os.Symlink(filepath.Join(m.Dir.Volume(), folder), at(name)) }
	return errors.Join(
		link(jailproto.CheckoutDir, podproto.CheckoutFolder), link(jailproto.HomeDir, home), link(jailproto.LayerDir, layer),
		os.Symlink(m.Dir.Supervisor(), at(jailproto.Binary)), os.Mkdir(at(jailproto.RootDir), 0o755),
		copyFile(m.Dir.Supervisor(), at(initFile), 0o111), os.Chown(at(initFile), podIDs-1, podIDs-1),
	)
}

// checkUserNamespace keeps a runtime that ignores hostUsers from giving a user the node's root.
func checkUserNamespace() error {
	mapping, err := os.ReadFile("/proc/self/uid_map")
	if err == nil && !isPodMapping(string(mapping)) {
		return fmt.Errorf("the pod has no user namespace of %d ids, which --kube-machines needs; its uid_map is %q", podIDs, strings.Fields(string(mapping)))
	}
	return err
}

func isPodMapping(mapping string) bool {
	var inside, outside, count uint32
	_, err := fmt.Sscan(mapping, &inside, &outside, &count)
	return err == nil && inside == 0 && outside >= podIDs && count >= podIDs
}

// Start returns once the supervisor runs in the machine. That gets listener, and so the only socket of the pod's network.
func (m Machine) Start(boot protocol.Boot, listener *net.TCPListener) (*exec.Cmd, error) {
	config, err := m.config(boot)
	if err != nil {
		return nil, err
	}
	lock, lockErr := os.Create(filepath.Join(m.Dir.Machine(), "lock"))
	socket, socketErr := listener.File()
	configIn, configOut, configErr := os.Pipe()
	statusIn, statusOut, statusErr := os.Pipe()
	bootIn, bootOut, bootErr := os.Pipe()
	if err := errors.Join(lockErr, socketErr, configErr, statusErr, bootErr); err != nil {
		return nil, err // the pod ends
	}
	defer statusIn.Close()
	cmd := &exec.Cmd{
		Path: m.Dir.Supervisor(), Args: []string{jailproto.Binary, jailproto.MachineCommand}, Env: []string{}, Dir: m.Dir.Machine(),
		Stdout: os.Stdout, Stderr: os.Stderr, ExtraFiles: []*os.File{lock, configIn, statusOut, bootIn, socket},
		SysProcAttr: &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNS | syscall.CLONE_NEWPID},
	}
	err = cmd.Start()
	for _, file := range cmd.ExtraFiles {
		_ = file.Close()
	}
	if err != nil {
		return nil, fmt.Errorf("start the machine: %w", err)
	}
	go send(configOut, config, true) // the pod has its limits already
	go send(bootOut, boot)
	if problem, err := io.ReadAll(statusIn); err != nil || len(problem) > 0 {
		return nil, errors.Join(err, errors.New(string(problem)))
	}
	return cmd, nil
}

// send fails only if the machine has ended, which its status tells.
func send(pipe *os.File, values ...any) {
	defer pipe.Close()
	for _, value := range values {
		_ = json.NewEncoder(pipe).Encode(value)
	}
}

func (m Machine) config(boot protocol.Boot) (jailproto.Config, error) {
	hostname, err := os.Hostname()
	mounts := map[string]string{}
	for _, target := range filepath.SplitList(os.Getenv(podproto.MountsVariable)) {
		mounts[target] = m.Dir.MachineMount(target)
	}
	err = errors.Join(err, os.Unsetenv(podproto.MountsVariable), adjustVariables())
	// The runtime has added root's HOME.
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PATH=") || strings.HasPrefix(entry, "HOME=") })
	return jailproto.Config{
		User: boot.User, Certificates: boot.Certificates, Hostname: hostname, Shell: m.Shell, Checkout: jailproto.CheckoutDir,
		Path: cmp.Or(os.Getenv("PATH"), defaultPath), Image: &jailproto.Image{Env: env},
		TempBytes: m.TempBytes, MaxProcesses: math.MaxUint64,
		Machine: &jailproto.Machine{
			IDs: jailproto.IDs{User: jailproto.UID, Count: podIDs - 1}, Init: initFile, Pod: &jailproto.Pod{Mounts: mounts},
		},
	}, err
}
