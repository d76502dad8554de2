package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/local"
	"github.com/postern-ssh/postern/sandbox/egress/gate"
)

type driver interface {
	sandbox.Driver
	io.Closer
}

// ready asks a driver that depends on something outside the gateway whether that is there.
func ready(d driver) error {
	if check := d.Capabilities().Ready; check != nil {
		return check()
	}
	return nil
}

func (f *serveFlags) driver(ctx context.Context, ring *keys.Ring, egress *gate.Gate, log *slog.Logger) (driver, error) {
	if err := f.settleImage(); err != nil {
		return nil, err
	} else if f.Driver == "kubernetes" {
		return f.kubeDriver(ctx, ring, log)
	}
	config, err := f.localConfig(log)
	if err != nil {
		return nil, err
	}
	config.Dial, config.Roots = egress.DialRegistry, egress.Roots
	return local.New(ctx, config)
}

// settleImage checks --image, and makes it the default of --kube-image.
func (f *serveFlags) settleImage() error {
	if err := sandbox.CheckImage(f.Image); err != nil && f.Image != "" {
		return fmt.Errorf("--image: %w", err)
	}
	f.Kube.KubeImage = cmp.Or(f.Kube.KubeImage, f.Image)
	return nil
}

// localConfig lacks only the supervisor if it returns an error.
func (f *serveFlags) localConfig(log *slog.Logger) (local.Config, error) {
	supervisor, err := f.Local.findSupervisor()
	return local.Config{
		Dir:        filepath.Join(f.Data, "workspaces"),
		Supervisor: supervisor,
		Image:      f.Image,
		Mounts:     f.Local.LocalMount,
		Secret:     []string{f.Data, f.Keys, f.snapshotDir(), strings.TrimPrefix(f.Store, "bbolt://")},
		Limits:     local.Limits{Processes: f.Local.LocalProcesses, MemoryBytes: int64(f.Local.LocalMemory), CPUs: f.Local.LocalCPUs},
		Log:        log,
	}, err
}

func (f *localFlags) findSupervisor() (string, error) {
	const name = "postern-supervisor"
	// Only Linux has one, and elsewhere the driver says what is really wrong.
	if f.Supervisor != "" || runtime.GOOS != "linux" {
		return f.Supervisor, nil
	}
	self, _ := os.Executable()
	for _, candidate := range []string{filepath.Join(filepath.Dir(self), name), name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", errors.New("postern-supervisor is neither beside postern nor on the PATH; install both programs, or name it with --supervisor")
}
