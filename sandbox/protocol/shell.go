package protocol

import "os/exec"

// FindShell returns the first of Shells that the caller's file tree has.
func FindShell() string {
	for _, shell := range Shells {
		if _, err := exec.LookPath(shell); err == nil {
			return shell
		}
	}
	return "/bin/sh"
}
