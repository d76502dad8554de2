package main

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/sandbox"
)

type serveFlags struct {
	stateFlags

	SSHListen     string `name:"ssh-listen" default:"127.0.0.1:2222" help:"Address for SSH."`
	HTTPListen    string `name:"http-listen" default:"127.0.0.1:8080" help:"Address for HTTP, gRPC and tunnels."`
	PublicAddress string `placeholder:"HOST[:PORT]" help:"The SSH address to show in printed commands (default: the address that the user connected to)."`

	DrainTimeout time.Duration `default:"20s" help:"How long running commands and file copies get to finish after SIGTERM."`

	Admin        string        `group:"Access" placeholder:"NAME" help:"The first admin (default: the OS user)."`
	AdminKeys    string        `group:"Access" type:"path" placeholder:"FILE" help:"The first admin's public keys (default: those in ~/.ssh, else a key made in the data folder)."`
	UserCA       string        `group:"Access" name:"user-ca" type:"path" placeholder:"FILE" help:"Public keys of the CAs whose user certificates are trusted."`
	LoginTimeout time.Duration `group:"Access" default:"1m" help:"Timeout for a connection to authenticate."`

	Repo          []string `group:"Repos" placeholder:"NAME=URL" help:"Register a repo by URL or path. Repeatable."`
	GitHost       string   `group:"Repos" default:"github.com" help:"The git host for logins of the form OWNER~REPO: a host name, for HTTPS, or a base URL. Empty turns such logins off."`
	AllowGitHost  []string `group:"Repos" placeholder:"HOST" help:"Another host or base URL that HOST~OWNER~REPO may name. Repeatable."`
	GitKnownHosts string   `group:"Repos" type:"path" placeholder:"FILE" help:"The only host keys to trust for SSH remotes (default: pin each on first use)."`

	Driver        string        `group:"Workspaces" enum:"${drivers}" default:"local" help:"Where sandboxes run: ${enum}."`
	Image         string        `group:"Workspaces" placeholder:"IMAGE" help:"The image of sandboxes: any image with a shell and git (default with the local driver: this machine's own tools)."`
	AllowImage    []string      `group:"Workspaces" placeholder:"PATTERN" help:"An image that a repo's devcontainer.json may name; * matches any text. Repeatable (default: any image from a public registry)."`
	IdleTimeout   time.Duration `group:"Workspaces" default:"30m" help:"Put a workspace to sleep after this long without a live session; 0 for never."`
	KeepAwake     time.Duration `group:"Workspaces" default:"12h" help:"The longest that an exec, a file call, background work, or a job in a detached terminal keeps a workspace awake."`
	MaxWorkspaces uint          `group:"Workspaces" default:"20" help:"The most workspaces that one user may have; 0 for no limit."`
	SnapshotQuota size          `group:"Workspaces" default:"20Gi" help:"The most that one user's snapshots may take in total."`
	LinkSkew      time.Duration `group:"Workspaces" default:"5m" help:"How far a sandbox's clock may differ from the gateway's."`

	Agent agentFlags `group:"Agent side" embed:""`

	HTTP httpFlags `group:"API and tunnels" embed:""`

	Web webFlags `group:"Browsers" embed:""`

	Gate gateFlags `group:"Egress" embed:""`

	Replicas replicaFlags `group:"Replicas" embed:""`

	driverFlags

	Balancer balancerFlags `group:"Load balancers" embed:""`

	Metrics metricsFlags `group:"Metrics" embed:""`

	LogLevel  slog.Level `group:"Logs" default:"info" help:"debug, info, warn or error."`
	LogFormat string     `group:"Logs" enum:"auto,text,json" default:"auto" help:"text, json, or auto: text on a terminal."`
}

// Validate is called by kong.
func (f *serveFlags) Validate() error {
	switch {
	case f.IdleTimeout < 0:
		return errors.New("--idle-timeout is negative; use 0 for never")
	case f.Replicas.StoreGrace < 0:
		return errors.New("--store-grace is negative; use 0 to end sessions as soon as the database is lost")
	case f.DrainTimeout < 0:
		return errors.New("--drain-timeout is negative; use 0 to stop without waiting")
	case f.KeepAwake <= 0:
		return errors.New("--keep-awake must be above zero, such as 12h")
	case f.LoginTimeout <= 0 || f.LinkSkew < time.Second:
		return errors.New("--login-timeout must be above zero, and --link-skew at least 1s")
	case f.Metrics.Pprof && f.Metrics.MetricsListen == "":
		return errors.New("--pprof needs the port for metrics; give --metrics-listen too, such as 127.0.0.1:9090")
	}
	if err := f.Local.check(); err != nil {
		return err
	}
	if _, _, err := net.SplitHostPort(f.PublicAddress); err != nil && f.PublicAddress != "" {
		f.PublicAddress = net.JoinHostPort(strings.Trim(f.PublicAddress, "[]"), "22")
	}
	return f.HTTP.check()
}

func (f *serveFlags) checkImage() error {
	if err := sandbox.CheckImage(f.Image); err != nil && f.Image != "" {
		return fmt.Errorf("--image: %w", err)
	}
	return nil
}

// size is a number of bytes, written as Kubernetes or Docker would: 512Mi, 4G, 1.5GiB.
type size int64

var sizePattern = regexp.MustCompile(`^(\d{1,12}(?:\.\d+)?) ?(?:([kmgt])(i)?)?b?$`)

func (s *size) UnmarshalText(text []byte) error {
	parts := sizePattern.FindStringSubmatch(strings.ToLower(string(text)))
	if parts == nil {
		return fmt.Errorf("%q is not a size such as 512Mi or 4Gi", text)
	}
	bytes, _ := strconv.ParseFloat(parts[1], 64)
	if parts[2] != "" {
		base := 1000.0
		if parts[3] != "" {
			base = 1024
		}
		bytes *= math.Pow(base, float64(1+strings.Index("kmgt", parts[2])))
	}
	*s = size(min(bytes, 1<<60))
	return nil
}
