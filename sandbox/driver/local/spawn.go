//go:build linux

package local

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/local/image"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

const (
	jailTimeout = 30 * time.Second
	// headroom keeps threads for the supervisor when users' processes are at their limit.
	headroom = 128
)

const namespaces = unix.CLONE_NEWUSER | unix.CLONE_NEWNS | unix.CLONE_NEWPID | unix.CLONE_NEWIPC | unix.CLONE_NEWUTS | unix.CLONE_NEWNET

// jailCapabilities are what the jail needs within its user namespace.
var jailCapabilities = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_NET_ADMIN, unix.CAP_SETPCAP}

// fileSet collects the files of one spawn, to close them together. After its first error it holds nils.
type fileSet struct {
	files []*os.File
	err   error
}

func (o *fileSet) keep(file *os.File, err error) *os.File {
	o.files, o.err = append(o.files, file), errors.Join(o.err, err)
	return file
}

func (o *fileSet) pipe() (r, w *os.File) {
	r, w, err := os.Pipe()
	return o.keep(r, err), o.keep(w, nil)
}

func (o *fileSet) socketPair() (a, b *os.File) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return o.keep(nil, err), nil
	}
	return o.keep(os.NewFile(uintptr(fds[0]), "socket"), nil), o.keep(os.NewFile(uintptr(fds[1]), "socket"), nil)
}

func (o *fileSet) close() {
	for _, file := range o.files {
		_ = file.Close()
	}
}

// spawn uses from only if spec names an image.
func (d *Driver) spawn(ctx context.Context, spec sandbox.Spec, from image.Image) error {
	volume, agent := spec.Volume()
	owner, checkout := d.volumes.owners.of(volume), jailproto.CheckoutDir
	if agent {
		checkout = filepath.Join("..", checkout)
	}
	if err := d.volumes.prepare(spec.ID, checkout, owner); err != nil {
		return err
	}
	machine, err := d.machineFor(spec, from, owner)
	if err != nil {
		return err
	}
	view, settings := d.tools, (*jailproto.Image)(nil)
	if spec.Image != "" {
		view, settings = d.mounts, &jailproto.Image{Env: from.Env}
		// Tools that the operator has mounted, and has on the gateway's PATH, come after the image's.
		view.path = strings.TrimSuffix(from.Path+":"+view.path, ":")
		if err := writeRecord(d.volumes.path(spec.ID, imageFile), from.Digest); err != nil {
			return err
		}
	}
	var o fileSet
	defer o.close()
	files := make([]*os.File, jailproto.ImageFD+1)
	files[0] = o.keep(os.Open(os.DevNull))
	files[1] = o.keep(os.OpenFile(d.volumes.path(spec.ID, logFile), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600))
	files[2] = files[1]
	files[jailproto.LockFD] = o.keep(os.OpenFile(d.volumes.path(spec.ID, lockFile), os.O_WRONLY|os.O_CREATE, 0o600))
	if settings != nil && o.err == nil {
		// Closing any descriptor of a file ends its lock, and an image can point the supervisor at /proc/self/fd.
		o.err = files[jailproto.LockFD].Chmod(0o200)
	}
	files[jailproto.ListenerFD] = o.keep(listen(d.volumes.path(spec.ID)))
	var config, boot, status, imageSocket *os.File
	files[jailproto.ImageFD], imageSocket = o.socketPair()
	files[jailproto.ConfigFD], config = o.pipe()
	files[jailproto.BootFD], boot = o.pipe()
	status, files[jailproto.StatusFD] = o.pipe()
	if o.err != nil {
		return o.err
	}

	pid, err := fork(d.volumes.path(spec.ID), files, owner, machine != nil)
	if err != nil {
		return cannotIsolate(err)
	}
	for _, theirs := range files {
		_ = theirs.Close()
	}
	p, err := watch(pid, true)
	if err != nil {
		return errors.Join(err, unix.Kill(pid, unix.SIGKILL))
	}
	d.processes.set(spec.ID, p)

	ctx, cancel := context.WithTimeout(ctx, jailTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { p.signal(unix.SIGKILL) })()
	limits := d.config.Limits
	if machine != nil {
		machine.Mounts = view.mounts
	}
	// A jail that died early breaks this pipe, and says why on the other.
	sendErr := json.NewEncoder(config).Encode(jailproto.Config{
		User: spec.Boot.User, Hostname: spec.Hostname, Checkout: checkout, Certificates: spec.Certificates,
		Visible: view.visible, Hidden: view.hidden(), Path: view.path, GitConfig: view.gitConfig, Image: settings,
		Shell: cmp.Or(from.Shell, protocol.FindShell()), Nesting: d.mode != Strict, Machine: machine,
		TempBytes: limits.MemoryBytes / 2, MaxProcesses: limits.Processes + headroom,
	})
	if settings != nil && machine == nil {
		sendErr = errors.Join(sendErr, sendImage(imageSocket, pid, from.Root), imageSocket.Close())
	}
	limitErr := d.cgroups.confine(spec.ID, pid, d.volumes.path(spec.ID, cgroupsFile))
	if machine != nil && limitErr == nil {
		_ = json.NewEncoder(config).Encode(true)
	}
	_ = config.Close()
	if failure, _ := io.ReadAll(status); len(failure) > 0 {
		if _, reason, ok := strings.Cut(string(failure), jailproto.BadImagePrefix); ok {
			return fault.New(fault.Invalid, "cannot use the image %s: %s; change that, or use another image", spec.Image, reason)
		}
		return cannotIsolate(errors.Join(errors.New(string(failure)), sendErr, limitErr))
	}
	if err := errors.Join(ctx.Err(), sendErr, limitErr); err != nil {
		return err
	}
	// The supervisor waits for this, so no user's process starts before the limits hold.
	spec.Boot.MaxProcesses = limits.Processes
	if err := json.NewEncoder(boot).Encode(spec.Boot); err != nil {
		log, _ := os.ReadFile(d.volumes.path(spec.ID, logFile))
		return fmt.Errorf("the supervisor ended as it started (%w): %.1000s", err, log)
	}
	return nil
}

// listen makes the link socket outside the sandbox's file tree, so nothing inside can connect to it.
func listen(dir string) (file *os.File, err error) {
	err = withSocketPath(dir, func(path string) error {
		listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
		if err != nil {
			return err
		}
		listener.SetUnlinkOnClose(false)
		file, err = listener.File()
		return errors.Join(err, listener.Close(), os.Chmod(path, 0o600))
	})
	return file, err
}

// fork starts the jail with dir as its working directory. The sandbox's uid may
// not traverse the path to dir, so it inherits it from a thread made for the purpose.
func fork(dir string, files []*os.File, owner owner, machine bool) (pid int, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // never unlocked, so the thread ends with this goroutine
		if err = unix.Unshare(unix.CLONE_FS); err != nil {
			return
		}
		if err = unix.Chdir(dir); err != nil {
			return
		}
		fds := make([]uintptr, len(files))
		for i, file := range files {
			fds[i] = file.Fd()
		}
		if machine {
			pid, err = syscall.ForkExec("./"+jailproto.Binary, []string{jailproto.Binary, jailproto.MachineCommand}, &syscall.ProcAttr{
				Files: fds, Sys: &syscall.SysProcAttr{Setsid: true, Cloneflags: unix.CLONE_NEWNS | unix.CLONE_NEWPID},
			})
			return
		}
		pid, err = syscall.ForkExec("./"+jailproto.Binary, []string{jailproto.Binary, jailproto.Command}, &syscall.ProcAttr{
			Files: fds,
			Sys: &syscall.SysProcAttr{
				Setsid:                     true, // Ctrl-C reaches the gateway alone
				Cloneflags:                 namespaces,
				UidMappings:                []syscall.SysProcIDMap{{ContainerID: jailproto.UID, HostID: owner.uid, Size: 1}},
				GidMappings:                []syscall.SysProcIDMap{{ContainerID: jailproto.UID, HostID: owner.gid, Size: 1}},
				GidMappingsEnableSetgroups: owner.foreign,
				Credential:                 &syscall.Credential{Uid: jailproto.UID, Gid: jailproto.UID, NoSetGroups: !owner.foreign},
				AmbientCaps:                jailCapabilities,
			},
		})
	}()
	<-done
	return pid, err
}

func cannotIsolate(cause error) error {
	return fault.Wrap(cause, fault.Unavailable, "the gateway's machine cannot isolate a sandbox, and Postern never runs one without isolation. %s", namespaceAdvice(os.DirFS("/proc/sys")))
}
