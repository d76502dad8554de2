//go:build linux

// Package parity checks, with the real OpenSSH clients, that a target behaves as sshd does.
//
// The package's own test runs every case against a stock sshd, so each expectation is a fact
// about sshd. A case where Postern differs on purpose states both outcomes.
package parity

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// A script is a case written in bash, with the functions and variables of prelude.bash.
type script struct {
	name string
	run  string
	want string // its standard output, without carriage returns and outer space

	// sshd is what a stock sshd gives instead, where Postern differs on purpose.
	sshd string
}

var scriptsWithoutTerminal = slices.Concat(sessionScripts, streamScripts, fileScripts, forwardScripts, x11Scripts, connectionScripts)

// Run checks host, an alias in the ssh_config file sshConfig that logs in without a prompt.
// It returns when every subtest has ended.
//
// The target needs bash as its shell, with git, rsync, python3 and coreutils. The cases write
// to its start directory, its home and /tmp, so it should be a scratch workspace.
func Run(t *testing.T, sshConfig, host string) {
	t.Helper()
	run(t, sshConfig, host, slices.Concat(scriptsWithoutTerminal, terminalScripts), false)
}

func run(t *testing.T, sshConfig, host string, scripts []script, stock bool) {
	t.Helper()
	Require(t, "bash", "ssh", "scp", "sftp", "ssh-agent", "ssh-add", "ssh-keygen", "rsync", "git", "curl", "python3")
	target := connect(t, sshConfig, host, scripts)

	// The group returns only after its parallel subtests.
	t.Run("parity", func(t *testing.T) {
		for _, s := range scripts {
			t.Run(s.name, func(t *testing.T) {
				t.Parallel()
				want := s.want
				if stock && s.sshd != "" {
					want = s.sshd
				}
				if got, stderr := target.bash(t, s.name, s.run); got != want {
					t.Errorf("got:\n%.2000s\nwant:\n%s\nstderr:\n%.2000s\nscript:\n%s", got, want, stderr, strings.TrimSpace(s.run))
				}
			})
		}
	})
}

// Require skips the test when a tool is missing, except under CI=true, where it fails.
func Require(t *testing.T, tools ...string) {
	t.Helper()
	for _, tool := range tools {
		if _, err := exec.LookPath(tool); err != nil {
			unavailable(t, tool+" is not installed")
		}
	}
}

func unavailable(t *testing.T, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
