package inpod

import (
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
)

// runtimeVariables are read by Go as a program starts. They can stall it, weaken its cryptography, or have it print its stacks.
var runtimeVariables = []string{"GODEBUG", "GOGC", "GOMAXPROCS", "GOMEMLIMIT", "GOTRACEBACK"}

// asidePrefix goes before their names while the supervisor starts again.
const asidePrefix = "POSTERN_IMAGE_"

// RestartWithoutGoSettings starts this program again if the image's ENV has settings for Go's runtime. It returns
// in a process that started without them. AdjustEnvironment then brings them back, for users' own Go programs.
func RestartWithoutGoSettings(program string) error {
	if env := setAside(os.Environ()); !slices.Equal(env, os.Environ()) {
		return syscall.Exec(program, os.Args, env)
	}
	return nil
}

func setAside(env []string) []string {
	env = slices.Clone(env)
	for i, entry := range env {
		if name, _, _ := strings.Cut(entry, "="); slices.Contains(runtimeVariables, name) {
			env[i] = asidePrefix + entry
		}
	}
	return env
}

// RestoreGoSettings undoes RestartWithoutGoSettings in the environment.
func RestoreGoSettings() (err error) {
	for _, name := range runtimeVariables {
		if value, ok := os.LookupEnv(asidePrefix + name); ok {
			err = errors.Join(err, os.Setenv(name, value), os.Unsetenv(asidePrefix+name))
		}
	}
	return err
}
