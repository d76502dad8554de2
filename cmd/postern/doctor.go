package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/postern-ssh/postern/bastion/operator"
	"github.com/postern-ssh/postern/bastion/web"
	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
	"github.com/postern-ssh/postern/sandbox/repo"
)

// doctorCommand changes nothing that belongs to a gateway. What it starts has a folder or an id of its own.
type doctorCommand struct{ serveFlags }

func (c *doctorCommand) Run(parsed *kong.Context) error {
	home, homeErr := c.home()
	if c.Data == "" {
		return homeErr
	}
	ctx, count := untilSignal(), map[checkup.Status]int{}
	report := checkup.Report(func(status checkup.Status, check, text string) {
		if count[status]++; ctx.Err() == nil {
			fmt.Printf("%-4s  %-15s %s\n", status, check, strings.ReplaceAll(text, "\n", "\n"+strings.Repeat(" ", 22)))
		}
	})
	folder := operator.CheckFolder(operator.Home{Data: c.Data}, report)
	if homeErr != nil {
		report.Fail("store", "%s", homeErr)
	} else {
		operator.CheckStore(ctx, home, report)
	}
	checkPorts(parsed.Flags(), folder.InUse, report)
	checkOpenFiles(report)
	c.checkRepos(ctx, report)

	// On the data folder's mount if it can be, since sandboxes run a program from there.
	scratch, err := os.MkdirTemp(folder.Writable, ".postern-doctor-")
	var ring *keys.Ring
	if err == nil {
		defer os.RemoveAll(scratch)
		ring, err = keys.LoadRing(scratch)
	}
	if err != nil {
		report.Fail("sandbox", "cannot create a temporary folder for a test sandbox: %s; fix the data folder first", err)
	} else {
		report.Require("flags", c.checkFlags(ring), "the flags and the files that they name are valid")
		c.driverEntry().check(ctx, &c.serveFlags, driverEnv{dir: scratch, ring: ring, log: slog.New(slog.DiscardHandler)}, report)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	} else if failed := count[checkup.Failed]; failed > 0 {
		return fmt.Errorf("%d of the checks failed; fix each as it says, and run postern doctor again", failed)
	}
	fmt.Printf("\nNo check failed. Warnings: %d. Skipped: %d.\n", count[checkup.Warning], count[checkup.Skipped])
	return nil
}

// checkFlags finds what serve would refuse only once it has opened the store.
func (c *doctorCommand) checkFlags(ring *keys.Ring) error {
	_, agentErr := c.Agent.config()
	_, webErr := c.Web.config(1, c.HTTP.TLSCert != "")
	_, catalogErr := c.catalog(nil)
	_, _, balancerErr := c.balancers()
	security := &web.Security{CertFile: c.HTTP.TLSCert, KeyFile: c.HTTP.TLSKey, ClientCAFile: c.HTTP.TLSClientCA}
	errs := []error{c.checkImage(), agentErr, webErr, catalogErr, balancerErr, security.Load(), c.Gate.configure(new(gate.Gate), ring, c.PublicAddress)}
	for _, file := range [][2]string{{"--admin-keys", c.AdminKeys}, {"--user-ca", c.UserCA}} {
		if _, err := readKeys(file[1]); err != nil && file[1] != "" {
			errs = append(errs, fmt.Errorf("%s %w", file[0], err))
		}
	}
	return errors.Join(errs...)
}

// checkRepos runs this machine's git on each path. It dials no URL, since only the gate may.
func (c *doctorCommand) checkRepos(ctx context.Context, report checkup.Report) {
	for _, flag := range c.Repo {
		name, url, ok := strings.Cut(flag, "=")
		if !ok || strings.Contains(name, ":") {
			report.Fail("repo", "--repo takes NAME=URL or NAME=PATH")
		} else if remote, err := repo.Parse(absolute(url)); err != nil {
			report.Fail("repo", "%s: %s", name, err)
		} else if remote.Scheme == repo.File {
			_, err := repo.PathBranches(ctx, remote.Path, c.privatePaths())
			report.Require("repo", prefixed(name, err), "%s: git serves %s", name, remote.Path)
		}
	}
}

func prefixed(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", name, err)
}

func checkPorts(flags []*kong.Flag, gatewayRuns bool, report checkup.Report) {
	for _, flag := range flags {
		address, _ := flag.Target.Interface().(string)
		if !strings.HasSuffix(flag.Name, "-listen") || address == "" {
			continue
		}
		listener, err := listen(address, "--"+flag.Name)
		switch {
		case err == nil:
			// It stays open for now, so that two flags cannot share an address.
			defer listener.Close()
			report.Pass("port", "%s is free for --%s", address, flag.Name)
		case errors.Is(err, syscall.EADDRINUSE) && gatewayRuns:
			report.Skip("port", "%s is in use, probably by the running gateway", address)
		case errors.Is(err, os.ErrPermission):
			report.Fail("port", "%s, or grant the gateway CAP_NET_BIND_SERVICE", err)
		default:
			report.Fail("port", "%s", err)
		}
	}
}

// wantedFiles is what a few thousand sessions take. Each has at least a client's socket and a link.
const wantedFiles = 8192

// checkOpenFiles sees the limit after Go has raised it as far as it may.
func checkOpenFiles(report checkup.Report) {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		report.Skip("open files", "%s", err)
	} else if files.Cur < wantedFiles {
		report.Warn("open files", "the limit is %d, and each session needs at least two; raise `ulimit -Hn` or the service's LimitNOFILE to %d or more", files.Cur, wantedFiles)
	} else {
		report.Pass("open files", "the limit is %d", files.Cur)
	}
}
