//go:build linux

package parity

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"github.com/creack/pty"
)

const (
	sshd       = "/usr/sbin/sshd"
	sftpServer = "/usr/lib/openssh/sftp-server"
)

func TestStockSSHD(t *testing.T) {
	Require(t, sshd, sftpServer, "xauth", "ssh-keygen", "getent")
	unignoreReservedSignals()
	me, err := user.Current()
	check(t, err)
	if entry, _ := exec.Command("getent", "passwd", me.Uid).Output(); !strings.HasSuffix(string(entry), "/bash\n") {
		unavailable(t, "sshd starts the login shell of "+me.Username+", which is not bash")
	}
	if os.Getuid() == 0 {
		// As root, sshd insists on the empty directory that its service would have made.
		check(t, os.MkdirAll("/run/sshd", 0o755))
	}

	dir := t.TempDir()
	write := func(name, text string) { check(t, os.WriteFile(dir+"/"+name, []byte(text), 0o600)) }
	for _, name := range []string{"host", "user"} {
		check(t, exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", dir+"/"+name).Run())
	}
	// sshd starts in the real home. With HOME set, bash reads these and leaves before all else.
	check(t, os.Mkdir(dir+"/home", 0o700))
	check(t, os.Mkdir(dir+"/start", 0o700))
	write("home/.bashrc", "cd "+dir+"/start || exit\n")
	write("home/.bash_profile", ". ~/.bashrc\n")
	write("sshd_config", fmt.Sprintf(`HostKey %[1]s/host
AuthorizedKeysFile %[1]s/user.pub
SetEnv HOME=%[1]s/home
Subsystem sftp %[2]s
AuthenticationMethods publickey
StrictModes no
UsePAM no
PermitUserRC no
PrintMotd no
PrintLastLog no
AcceptEnv *
MaxSessions 256
X11Forwarding yes
`, dir, sftpServer))
	write("ssh_config", fmt.Sprintf(`Host stock
HostName 127.0.0.1
Port %d
User %s
IdentityFile %s/user
IdentitiesOnly yes
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
`, serveStock(t, dir+"/sshd_config"), me.Username, dir))

	t.Run("pipes", func(t *testing.T) { run(t, dir+"/ssh_config", "stock", scriptsWithoutTerminal, true) })
	t.Run("terminals", func(t *testing.T) {
		if err := giveTerminalToGroup(); err != nil {
			unavailable(t, "sshd cannot make terminals here; run as root, or mount /dev/pts with the gid of tty: "+err.Error())
		}
		run(t, dir+"/ssh_config", "stock", terminalScripts, true)
	})
}

// giveTerminalToGroup does what sshd does to each terminal, and drops the connection over.
func giveTerminalToGroup() error {
	gid := os.Getgid()
	if group, err := user.LookupGroup("tty"); err == nil {
		gid, _ = strconv.Atoi(group.Gid)
	}
	master, slave, err := pty.Open()
	if err != nil {
		return err
	}
	return errors.Join(slave.Chown(-1, gid), slave.Close(), master.Close())
}

// serveStock runs sshd as inetd would, so there is no port to guess and no start to wait for.
func serveStock(t *testing.T, config string) int {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(t, err)
	var running sync.WaitGroup
	t.Cleanup(func() {
		_ = l.Close()
		running.Wait()
	})
	running.Go(func() {
		for {
			conn, err := l.AcceptTCP()
			if err != nil {
				return
			}
			socket, err := conn.File()
			_ = conn.Close()
			if err != nil {
				t.Error(err)
				return
			}
			cmd := exec.Command(sshd, "-i", "-E", os.DevNull, "-f", config)
			cmd.Stdin, cmd.Stdout = socket, socket
			err = cmd.Start()
			_ = socket.Close()
			if err != nil {
				t.Error(err)
				return
			}
			running.Go(func() { _ = cmd.Wait() })
		}
	})
	return l.Addr().(*net.TCPAddr).Port
}

// unignoreReservedSignals lets sshd start as it would under init. Make leaves the C library's own signals ignored, and sshd passes that on.
func unignoreReservedSignals() {
	const sigIgn, sigsetBytes = 1, 8
	for _, signal := range []uintptr{32, 33} {
		var current, standard [4]uint64 // struct sigaction, whose handler comes first
		_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGACTION, signal, 0, uintptr(unsafe.Pointer(&current)), sigsetBytes, 0, 0)
		if current[0] == sigIgn {
			_, _, _ = syscall.RawSyscall6(syscall.SYS_RT_SIGACTION, signal, uintptr(unsafe.Pointer(&standard)), 0, sigsetBytes, 0, 0)
		}
	}
}
