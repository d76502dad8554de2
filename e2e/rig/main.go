//go:build linux

// Package rig starts real gateways, git servers and OpenSSH clients for tests.
//
// The tests run in a network namespace of their own, so nothing that they dial
// can leave the machine. In it, a range of public addresses leads to loopback.
package rig

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// What the tests' namespace offers.
const (
	// PublicIP is public to the gate. A server that listens on it is the tests' internet.
	PublicIP    = "11.11.11.11"
	publicRange = "11.11.11.0/24"
	// NameServer is asked for all other names. Nothing listens there unless a test does.
	NameServer = "127.0.53.1"
	// PrivateName resolves to loopback, and MixedName to both that and PublicIP.
	PrivateName = "intranet.example.test"
	MixedName   = "mixed.example.test"
	hosts       = "127.0.0.1 localhost " + PrivateName + " " + MixedName + "\n" +
		PublicIP + " " + MixedName + " example.test www.example.test api.example.test git.example.test other.example.test a.b.example.test\n"
)

const (
	binVariable   = "POSTERN_TEST_BIN"
	stageVariable = "POSTERN_TEST_STAGE"
)

// Main is a test package's TestMain. It builds both commands, and then runs the
// test binary again inside new namespaces.
func Main(m *testing.M) {
	var err error
	switch os.Getenv(stageVariable) {
	case "":
		err = outside()
	case "enter":
		err = enter()
	default:
		os.Exit(m.Run())
	}
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.Stderr == nil {
		os.Exit(1)
	} else if err != nil {
		fmt.Fprintln(os.Stderr, "rig:", err)
		os.Exit(1)
	}
}

// Bin returns the path of a command that Main built.
func Bin(name string) string { return filepath.Join(os.Getenv(binVariable), name) }

func outside() error {
	dir, err := os.MkdirTemp("", "postern-bin-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := errors.Join(os.Chmod(dir, 0o755), os.WriteFile(filepath.Join(dir, "hosts"), []byte(hosts), 0o644),
		os.WriteFile(filepath.Join(dir, "resolv.conf"), []byte("nameserver "+NameServer+"\n"), 0o644), build(dir)); err != nil {
		return err
	}
	if err := shipSupervisor(dir); err != nil {
		return err
	}
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Env = append(os.Environ(), binVariable+"="+dir, stageVariable+"=enter")
	// A program with the race detector would sleep for a second at exit. The last setting wins.
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL}
	if !OnKubernetes() { // a cluster must stay within reach
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWNET
	}
	if uid, gid := os.Geteuid(), os.Getegid(); uid != 0 {
		cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
		cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{ContainerID: uid, HostID: uid, Size: 1}}
		cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{ContainerID: gid, HostID: gid, Size: 1}}
		cmd.SysProcAttr.AmbientCaps = []uintptr{unix.CAP_NET_ADMIN, unix.CAP_SYS_ADMIN}
	}
	runtime.LockOSThread() // Pdeathsig follows the thread
	return cmd.Run()
}

func enter() error {
	if err := errors.Join(unix.Mount("", "/", "", unix.MS_REC|unix.MS_SLAVE, ""), unix.Mount(Bin("hosts"), "/etc/hosts", "", unix.MS_BIND, "")); err != nil {
		return fmt.Errorf("mount the tests' hosts file: %w", err)
	}
	if err := mountDisks(); err != nil {
		return fmt.Errorf("mount the tests' file systems: %w", err)
	}
	if HasInternet() {
		if err := unix.Mount(Bin("resolv.conf"), "/etc/resolv.conf", "", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("mount the tests' resolv.conf: %w", err)
		}
		if err := os.WriteFile("/proc/sys/net/ipv4/ip_unprivileged_port_start", []byte("53"), 0); err != nil {
			return err
		}
		if err := runAll(exec.Command("ip", "link", "set", "lo", "up"), exec.Command("ip", "route", "replace", "local", publicRange, "dev", "lo")); err != nil {
			return err
		}
	}
	// An ordinary user's tests run without the capabilities that this setup needed.
	runtime.LockOSThread()
	if err := errors.Join(unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0), os.Setenv(stageVariable, "run")); err != nil {
		return err
	}
	return syscall.Exec("/proc/self/exe", os.Args, os.Environ())
}

// HasInternet reports whether PublicIP leads to loopback. It does not when the
// tests are pointed at someone's own cluster, and so run on the host's network.
func HasInternet() bool { return !OnKubernetes() || OnTestCluster() }
