//go:build linux

package local

import (
	"bytes"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/postern-ssh/postern/internal/checkup"
)

// minLandlock is the version that a filesystem_policy needs.
const minLandlock = 3

const namespacesCheck, appArmorCheck = "namespaces", "AppArmor"

// namespaceSysctl is a setting under /proc/sys that can forbid a sandbox's namespaces.
type namespaceSysctl struct {
	check, name, forbids, allows string
	exemptsRoot                  bool
}

var namespaceSysctls = []namespaceSysctl{
	{namespacesCheck, "user.max_user_namespaces", "0", "15000", false},
	{namespacesCheck, "user.max_mnt_namespaces", "0", "15000", false},
	{namespacesCheck, "user.max_pid_namespaces", "0", "15000", false},
	{namespacesCheck, "user.max_ipc_namespaces", "0", "15000", false},
	{namespacesCheck, "user.max_uts_namespaces", "0", "15000", false},
	{namespacesCheck, "user.max_net_namespaces", "0", "15000", false},
	{namespacesCheck, "kernel.unprivileged_userns_clone", "0", "1", true},
	{appArmorCheck, "kernel.apparmor_restrict_unprivileged_userns", "1", "0", true}, // Ubuntu, since 23.10
}

// blockingSysctls returns those that forbid them for this user.
func blockingSysctls(sysctl fs.FS, root bool) []namespaceSysctl {
	return slices.DeleteFunc(slices.Clone(namespaceSysctls), func(b namespaceSysctl) bool {
		value, _ := fs.ReadFile(sysctl, strings.ReplaceAll(b.name, ".", "/"))
		return string(bytes.TrimSpace(value)) != b.forbids || root && b.exemptsRoot
	})
}

func (b namespaceSysctl) fix() string { return fmt.Sprintf("sudo sysctl -w %s=%s", b.name, b.allows) }

// checkNamespaces goes by whether a sandbox started, since an AppArmor profile can exempt a program.
func checkNamespaces(sysctl fs.FS, root, started bool, report checkup.Report) {
	passed := map[string]bool{namespacesCheck: true, appArmorCheck: true}
	for _, b := range blockingSysctls(sysctl, root) {
		if !started {
			passed[b.check] = false
			report.Fail(b.check, "%s is %s, which forbids a sandbox's namespaces; run `%s`, and add that setting to /etc/sysctl.d", b.name, b.forbids, b.fix())
		}
	}
	if passed[namespacesCheck] {
		report.Pass(namespacesCheck, "no kernel setting forbids them")
	}
	if passed[appArmorCheck] {
		report.Pass(appArmorCheck, "it does not block user namespaces")
	}
}

func checkKernel(report checkup.Report) {
	var name unix.Utsname
	var major, minor int
	_ = unix.Uname(&name)
	release := unix.ByteSliceToString(name.Release[:])
	if _, _ = fmt.Sscanf(release, "%d.%d", &major, &minor); major < 5 || major == 5 && minor < 14 {
		report.Fail("kernel", "Linux %s is too old; the local driver needs 5.14 or later", release)
	} else {
		report.Pass("kernel", "Linux %s", release)
	}

	action := uint32(unix.SECCOMP_RET_ERRNO)
	if _, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_GET_ACTION_AVAIL, 0, uintptr(unsafe.Pointer(&action))); errno != 0 {
		report.Fail("seccomp", "sandboxes cannot filter their system calls (%s); use a kernel with CONFIG_SECCOMP_FILTER, and let the gateway's container or service call seccomp", errno)
	} else {
		report.Pass("seccomp", "filters are available")
	}

	if version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION); errno != 0 || version < minLandlock {
		report.Warn("Landlock", "it is off or too old, so nothing runs in a workspace whose policy has a filesystem_policy; for that, use Linux 6.2 or later, with landlock in the boot parameter lsm=")
	} else {
		report.Pass("Landlock", "version %d", version)
	}
}

// checkLimits reads the soft limit, which the kernel applies to all of a user namespace that this process makes.
func checkLimits(limits Limits, report checkup.Report) {
	var processes unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NPROC, &processes); err != nil {
		report.Skip("processes", "%s", err)
	} else if want := limits.Processes + headroom; processes.Cur < want {
		report.Warn("processes", "this user may have %d processes and threads, fewer than the %d that one sandbox needs; raise `ulimit -u` or the service's LimitNPROC, or lower --local-processes", processes.Cur, want)
	} else {
		report.Pass("processes", "this user's limit allows the %d processes of a sandbox", limits.Processes)
	}
}
