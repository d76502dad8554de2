package main

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
)

type localFlags struct {
	Supervisor     string   `type:"path" placeholder:"FILE" help:"The postern-supervisor binary (default: beside postern, else on the PATH)."`
	LocalMemory    size     `default:"4Gi" help:"The memory limit of each sandbox."`
	LocalCPUs      float64  `name:"local-cpus" default:"2" help:"The CPU limit of each sandbox, in CPUs."`
	LocalProcesses uint64   `default:"2048" help:"The limit on processes and threads in each sandbox."`
	LocalSandbox   string   `enum:"auto,machine,rootless,strict" default:"auto" help:"The kind of sandbox: machine has sudo and containers, rootless has only nested namespaces, and strict has neither. auto is machine where the gateway runs as root, else rootless."`
	LocalMount     []string `placeholder:"PATH" help:"Another path of the host to mount read-only in sandboxes. Repeatable."`
}

func (f *localFlags) check() error {
	switch {
	case f.LocalMemory < 32<<20:
		return errors.New("--local-memory is below 32Mi, too little for a shell; give it with a unit, such as 4Gi")
	case !(f.LocalCPUs >= 0.01 && f.LocalCPUs <= 4096):
		return errors.New("--local-cpus must be between 0.01 and 4096")
	case f.LocalProcesses < 32 || f.LocalProcesses > 1<<22:
		return errors.New("--local-processes must be between 32 and 4194304")
	}
	return nil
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
