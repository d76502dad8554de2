//go:build linux

// Package sudo stands in for sudo in a machine whose image has none. It is last on the PATH, so a real one takes over.
package sudo

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
	"github.com/postern-ssh/postern/sandbox/supervisor/etc"
)

// Path is where a machine has Program.
const Path = "/.postern/bin/sudo"

// Called reports whether this process was started through Program. Its name alone is the caller's choice.
func Called() bool { return os.Geteuid() != os.Getuid() || filepath.Base(os.Args[0]) == "sudo" }

// Run becomes the command that args ask for.
func Run(args []string) error {
	if err := run(args); err != nil {
		return fmt.Errorf("sudo: %w", err)
	}
	return nil
}

func run(args []string) error {
	if uid := os.Getuid(); uid != 0 && uid != jailproto.UID {
		return errors.New("only the workspace's user and root may use this")
	} else if os.Geteuid() != 0 {
		return errors.New("this process may not become root: the policy or a forced command turns that off, or it runs in a sandbox of its own")
	}
	r, err := parse(args)
	switch {
	case err != nil:
		return err
	case r.has("hV"):
		fmt.Println(usage)
	case r.has("l"):
		fmt.Println(cmp.Or(strings.Join(r.command, " "), "    (ALL : ALL) NOPASSWD: ALL"))
	case len(r.command) > 0 || r.has("is"):
		return r.exec()
	case !r.has("vkK"):
		return fmt.Errorf("give a command\n%s", usage)
	}
	return nil
}

func (r request) exec() error {
	accounts := etc.ReadAccounts()
	caller, _ := accounts.User(fmt.Sprint("#", os.Getuid()))
	name := "#0"
	if r.has("g") {
		name = fmt.Sprint("#", os.Getuid())
	}
	user, found := accounts.User(cmp.Or(r.options["u"], name))
	if !found {
		return fmt.Errorf("unknown user %s", r.options["u"])
	}
	if r.has("g") {
		if user.GID, found = accounts.Group(r.options["g"]); !found {
			return fmt.Errorf("unknown group %s", r.options["g"])
		}
		user.Groups = append(user.Groups, user.GID)
	}
	shell := user.Shell
	if !r.has("i") {
		shell = cmp.Or(os.Getenv("SHELL"), shell)
	}
	env := slices.Concat([]string{"HOME=" + user.Home, "SHELL=" + user.Shell}, r.kept(os.Environ()), []string{
		// The image's own folders follow, so that its tools are found.
		"PATH=" + securePath + ":" + cmp.Or(os.Getenv("PATH"), filepath.Dir(Path)), "USER=" + user.Name, "LOGNAME=" + user.Name,
		"SUDO_USER=" + caller.Name, "SUDO_UID=" + strconv.Itoa(os.Getuid()), "SUDO_GID=" + strconv.Itoa(os.Getgid()), "SUDO_COMMAND=" + strings.Join(r.command, " "),
	})
	if r.has("Hi") {
		env = append(env, "HOME="+user.Home)
	}
	os.Clearenv()
	for _, entry := range append(env, r.variables...) {
		name, value, _ := strings.Cut(entry, "=")
		_ = os.Setenv(name, value)
	}
	if err := errors.Join(syscall.Setgroups(user.Groups), syscall.Setresgid(user.GID, user.GID, user.GID), syscall.Setresuid(user.UID, user.UID, user.UID)); err != nil {
		return fmt.Errorf("cannot become %s: %w", user.Name, err)
	}
	syscall.Umask(syscall.Umask(0) | 0o022)
	if r.has("D") {
		if err := os.Chdir(r.options["D"]); err != nil {
			return err
		}
	} else if r.has("i") {
		_ = os.Chdir(user.Home)
	}
	return r.become(shell)
}

func (r request) become(shell string) error {
	argv := r.command
	if r.has("is") {
		if argv = []string{shell}; len(r.command) > 0 {
			argv = append(argv, "-c", r.script())
		}
	}
	path, err := exec.LookPath(argv[0])
	if err != nil {
		return fmt.Errorf("%s: command not found", argv[0])
	}
	if r.has("i") {
		argv[0] = "-" + filepath.Base(shell)
	}
	if err = syscall.Exec(path, argv, os.Environ()); errors.Is(err, syscall.ENOEXEC) { // a script without a first line
		err = syscall.Exec("/bin/sh", append([]string{"sh", path}, argv[1:]...), os.Environ())
	}
	return fmt.Errorf("cannot run %s: %w", path, err)
}
