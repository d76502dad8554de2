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
	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

const versionTimeout = 30 * time.Second

// Check reports whether this machine can run the sandboxes of a gateway of that
// release. config.Dir must be an empty folder of the caller's, and not a gateway's.
func Check(ctx context.Context, config Config, release string, report checkup.Report) {
	checkKernel(report)
	checkLimits(config.Limits, report)
	checkCgroups(config, report)
	if config.Image == "" {
		checkTools(config, report)
	}
	if config.Supervisor == "" || !checkSupervisor(ctx, config, release, report) {
		report.Skip("sandbox", "no sandbox can start without the supervisor")
		return
	}
	d, err := New(ctx, config)
	if err == nil {
		err = d.Close()
	}
	checkNamespaces(os.DirFS("/proc/sys"), os.Geteuid() == 0, err == nil, report)
	report.Require("sandbox", err, "a test sandbox started, and was removed")
	switch {
	case err != nil:
	case d.mode == Machine:
		report.Pass("sudo", "users have root in their sandboxes, and what they install stays")
	case d.noMachine != nil:
		report.Warn("sudo", "sandboxes have none, since %s. %s", d.noMachine, machineAdvice)
	default:
		report.Skip("sudo", "--local-sandbox %s turns it off", d.mode)
	}
}

// checkCgroups reports on the caller's own cgroup, which a service does not share.
func checkCgroups(config Config, report checkup.Report) {
	membership, _ := os.ReadFile("/proc/self/cgroup")
	working := findCgroups(config).limits
	for _, l := range wantedLimits(string(membership), config.Limits) {
		if check := l.controller + " cgroup"; slices.Contains(working, l) {
			report.Pass(check, "sandboxes get their limit under %s", l.parent)
		} else {
			report.Warn(check, "sandboxes get no %s limit, since this user may not create such a cgroup under %s; "+
				"run the gateway as the service in docs/install.md with systemd 254 or later, under systemd-run --user --scope, or as root", l.controller, l.parent)
		}
	}
}

// checkTools looks for git as a sandbox without an image would.
func checkTools(config Config, report checkup.Report) {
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

// checkSupervisor runs a copy in config.Dir, as the driver would. It returns whether that runs at all.
func checkSupervisor(ctx context.Context, config Config, release string, report checkup.Report) bool {
	const check, rebuild = "supervisor", "take both programs from one archive, or from one `make build`"
	installed := filepath.Join(config.Dir, jailproto.Binary)
	if err := installSupervisor(config.Supervisor, installed, 0o555); err != nil {
		report.Fail(check, "%s", err)
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, versionTimeout)
	defer cancel()
	output, err := exec.CommandContext(ctx, installed, "version").Output()
	_, ran := errors.AsType[*exec.ExitError](err)
	switch version := plain.Line(plain.Clip(strings.TrimSpace(string(output)), 100)); {
	case errors.Is(err, os.ErrPermission):
		report.Fail(check, "no program can run from the data folder, whose file system is mounted noexec; remount it, or name another with --data")
		return false
	case err != nil && !ran:
		report.Fail(check, "%s does not run on this machine: %s; %s", config.Supervisor, errors.Unwrap(err), rebuild)
		return false
	case err != nil || version == "":
		report.Fail(check, "%s prints no version, so it is an older postern-supervisor or another program; %s", config.Supervisor, rebuild)
		return false
	case version != release:
		report.Fail(check, "%s is version %s, but the gateway is version %s; %s", config.Supervisor, version, release, rebuild)
	case isDynamic(installed):
		status := checkup.Warning // a repo's devcontainer.json may yet name an image
		if config.Image != "" {
			status = checkup.Failed
		}
		report(status, check, config.Supervisor+" needs this machine's C library, which an image may lack; build it with CGO_ENABLED=0")
	default:
		report.Pass(check, "%s, %s", config.Supervisor, version)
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
