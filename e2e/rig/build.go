//go:build linux

package rig

import (
	"fmt"
	"os"
	"os/exec"
	"runtime/debug"
	"slices"
)

// BuiltVariable may name a folder with both commands, which Main then uses and does not build.
const BuiltVariable = "POSTERN_TEST_BUILT"

// build puts both commands in dir. The gateway gets the race detector if the tests have it.
func build(dir string) error {
	if built := os.Getenv(BuiltVariable); built != "" {
		return runAll(exec.Command("cp", built+"/postern", built+"/postern-supervisor", dir))
	}
	const commands = "github.com/postern-ssh/postern/cmd/"
	gateway := GoBuild(dir, commands+"postern")
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		gateway.Args = slices.Insert(gateway.Args, 2, "-race")
	}
	supervisor := GoBuild(dir, commands+"postern-supervisor")
	supervisor.Env = append(os.Environ(), "CGO_ENABLED=0")
	return runAll(gateway, supervisor)
}

// GoBuild returns a command that puts the program of a main package in dir.
// It uses `go run`, which keeps the linked program in the build cache; `go build` would link it each time.
func GoBuild(dir, pkg string) *exec.Cmd {
	return exec.Command("go", "run", "-exec", "cp -t '"+dir+"'", pkg)
}

func runAll(cmds ...*exec.Cmd) error {
	for _, cmd := range cmds {
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%s: %s\n%s", cmd, err.Error(), out)
		}
	}
	return nil
}
