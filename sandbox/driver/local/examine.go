//go:build linux

package local

import (
	"context"
	"debug/elf"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/internal/plain"
	"github.com/postern-ssh/postern/sandbox/supervisor/jail"
)

const versionTimeout = 30 * time.Second

// Examine reports whether this machine can run the sandboxes of a gateway of that
// release. config.Dir must be an empty folder of the caller's, and no gateway's.
func Examine(ctx context.Context, config Config, release string, report checkup.Report) {
	examineKernel(report)
	examineLimits(config.Limits, report)
	examineCgroups(config, report)
	if config.Image == "" {
		examineTools(config, report)
	}
	if config.Supervisor == "" || !examineSupervisor(ctx, config, release, report) {
		report.Skip("sandbox", "none can start without the supervisor")
		return
	}
	d, err := New(ctx, config)
	if err == nil {
		err = d.Close()
	}
	examineNamespaces(os.DirFS("/proc/sys"), os.Geteuid() == 0, err == nil, report)
	report.Require("sandbox", err, "one started, and was removed")
}

// examineCgroups speaks of the caller's own cgroup, which a service does not share.
func examineCgroups(config Config, report checkup.Report) {
	membership, _ := os.ReadFile("/proc/self/cgroup")
	working := findCgroups(config).limits
	for _, l := range wantedLimits(string(membership), config.Limits) {
		if check := l.controller + " cgroup"; slices.Contains(working, l) {
			report.Pass(check, "sandboxes get their limit under %s", l.parent)
		} else {
			report.Warn(check, "sandboxes get no %s limit, since this user may not make such a cgroup under %s; "+
				"run the gateway as the service in docs/install.md with systemd 254 or later, under systemd-run --user --scope, or as root", l.controller, l.parent)
		}
	}
}

// examineTools looks for git as a sandbox without an image would.
func examineTools(config Config, report checkup.Report) {
	tools, err := hostView(config, true)
	if err != nil {
		return // New reports it
	}
	for _, dir := range filepath.SplitList(tools.path) {
		if path, err := exec.LookPath(filepath.Join(dir, "git")); err == nil {
			report.Pass("git", "sandboxes use %s", path)
			return
		}
	}
	report.Fail("git", "sandboxes use this machine's tools, and there is no git in %s; install it, or name an image that has it with --image", tools.path)
}

// examineSupervisor runs a copy in config.Dir, as the driver would. It returns whether that runs at all.
func examineSupervisor(ctx context.Context, config Config, release string, report checkup.Report) bool {
	const check, rebuild = "supervisor", "take both programs from one archive, or from one `make build`"
	installed := filepath.Join(config.Dir, jail.Binary)
	if err := installSupervisor(config.Supervisor, installed); err != nil {
		report.Fail(check, "%s", err)
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, versionTimeout)
	defer cancel()
	output, err := exec.CommandContext(ctx, installed, "version").Output()
	_, ran := errors.AsType[*exec.ExitError](err)
	switch its := plain.Line(plain.Clip(strings.TrimSpace(string(output)), 100)); {
	case errors.Is(err, os.ErrPermission):
		report.Fail(check, "no program can run from the data folder, whose file system is mounted noexec; remount it, or name another with --data")
		return false
	case err != nil && !ran:
		report.Fail(check, "%s does not run on this machine: %s; %s", config.Supervisor, errors.Unwrap(err), rebuild)
		return false
	case err != nil || its == "":
		report.Fail(check, "%s tells no version, so it is an older postern-supervisor or another program; %s", config.Supervisor, rebuild)
		return false
	case its != release:
		report.Fail(check, "%s is of %s, and the gateway of %s; %s", config.Supervisor, its, release, rebuild)
	case isDynamic(installed):
		status := checkup.Warning // a repo's devcontainer.json may yet name an image
		if config.Image != "" {
			status = checkup.Failed
		}
		report(status, check, config.Supervisor+" needs this machine's C library, which an image may lack; build it with CGO_ENABLED=0")
	default:
		report.Pass(check, "%s, %s", config.Supervisor, its)
	}
	return true
}

func isDynamic(path string) bool {
	program, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer program.Close()
	return slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP })
}
