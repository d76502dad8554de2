// Package inpod is the code that runs in the Kubernetes driver's pods, as
// subcommands of the supervisor. It links no Kubernetes client.
package inpod

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const (
	maxAccountFile = 4 << 20
	defaultPath    = "/usr/local/bin:/usr/bin:/bin"
	pathVariable   = "POSTERN_PATH"
	// Debian's and Alpine's /etc/profile overwrite PATH, and read /etc/profile.d afterwards.
	profile = `[ -z "$` + pathVariable + `" ] || export PATH="$` + pathVariable + `"` + "\n"
)

func checkShell(shell string) error {
	if _, err := exec.LookPath(shell); err != nil {
		return errors.New("the image has no shell; it needs bash or /bin/sh, and git")
	}
	return nil
}

// WriteAccount runs in the workspace's image, and writes the files that will cover its own.
// Without a user they are copies, for AssignUser to add to.
func WriteAccount(etc, user, shell string) error {
	if err := checkShell(shell); err != nil {
		return err
	}
	return errors.Join(
		addUser(etc, user, shell),
		os.WriteFile(filepath.Join(etc, podproto.ProfileFile), []byte(profile), 0o644),
		// An image may have no /tmp, and a volume's own top folder lacks the sticky bit that Ruby and others insist on.
		os.MkdirAll(filepath.Join(etc, podproto.TempFolder), 0o700),
		os.Chmod(filepath.Join(etc, podproto.TempFolder), os.ModeSticky|0o777),
	)
}

// addUser writes passwd and group to dir. Look-ups take the first match, so the user's entries come first.
func addUser(dir, user, shell string) error {
	var passwd, group string
	if user != "" {
		passwd = fmt.Sprintf("%s:x:%d:%d::%s:%s\n", user, os.Getuid(), os.Getgid(), protocol.Home(user), shell)
		group = fmt.Sprintf("%s:x:%d:\n", user, os.Getgid())
	}
	return errors.Join(prepend(dir, podproto.PasswdFile, passwd), prepend(dir, podproto.GroupFile, group))
}

func prepend(dir, name, entry string) error {
	var own []byte
	file, err := os.Open("/etc/" + name)
	if err == nil {
		defer file.Close()
		own, err = io.ReadAll(io.LimitReader(file, maxAccountFile+1))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("the image's /etc/%s cannot be read: %w", name, err)
	} else if len(own) > maxAccountFile {
		return fmt.Errorf("the image's /etc/%s is larger than %d MiB", name, maxAccountFile>>20)
	}
	return os.WriteFile(filepath.Join(dir, name), append([]byte(entry), own...), 0o644)
}

// AdjustEnvironment turns the container's environment into the base of users' processes.
func AdjustEnvironment() error {
	return errors.Join(adjustVariables(), RestoreGoSettings(), trustCheckout())
}

func adjustVariables() error {
	// The kubelet always sets these, and they send clients looking for a token and a server that are not there.
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "KUBERNETES_PORT") || strings.HasPrefix(name, "KUBERNETES_SERVICE_") {
			_ = os.Unsetenv(name)
		}
	}
	return errors.Join(
		os.Setenv("LANG", cmp.Or(os.Getenv("LANG"), "C.UTF-8")),
		os.Setenv(pathVariable, cmp.Or(os.Getenv("PATH"), defaultPath)+":"+filepath.Dir(protocol.SupervisorPath)),
	)
}

// trustCheckout is for volumes, such as NFS shares, that give every file to one owner of their own choosing.
func trustCheckout() error {
	info, err := os.Stat(protocol.CheckoutDir)
	if err != nil {
		return err
	}
	if stat, ok := info.Sys().(*syscall.Stat_t); !ok || int(stat.Uid) == os.Getuid() {
		return nil
	}
	n, _ := strconv.Atoi(os.Getenv("GIT_CONFIG_COUNT")) // the image may have settings of its own
	return errors.Join(
		os.Setenv(fmt.Sprint("GIT_CONFIG_KEY_", n), "safe.directory"),
		os.Setenv(fmt.Sprint("GIT_CONFIG_VALUE_", n), "*"),
		os.Setenv("GIT_CONFIG_COUNT", strconv.Itoa(n+1)),
	)
}
