//go:build linux

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const idleSessions = 400

func memory(d *fixture) []row {
	supervisor := d.residentKiB(d.supervisor()) / 1024 // it has made a clone and served a login

	gateway := fmt.Sprint("/proc/", d.gateway.Process.PID(), "/status")
	before := d.residentKiB(gateway)
	for range idleSessions {
		d.open("-tt", postern, "echo; exec cat")
	}
	perSession := (d.residentKiB(gateway) - before) / idleSessions
	d.expect("open sessions", fmt.Sprint(strings.Count(d.gateway.Run("alice", "session list --json").OK(), `"api"`)), fmt.Sprint(idleSessions))
	return []row{
		{name: "an idle supervisor, resident", unit: "MiB", postern: supervisor, goal: atMost(20, supervisor, " MiB")},
		{name: "the gateway, per idle session", unit: "KiB", postern: perSession, goal: atMost(300, perSession, " KiB")},
	}
}

// supervisor returns the status file of the gateway's one sandbox.
func (d *fixture) supervisor() string {
	files, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, file := range files {
		if statusField(file, "PPid") == d.gateway.Process.PID() {
			return file
		}
	}
	d.Fatal("the gateway has no supervisor")
	return ""
}

func (d *fixture) residentKiB(file string) float64 {
	size := statusField(file, "VmRSS")
	if size == 0 {
		d.Fatalf("%s names no resident size", file)
	}
	return float64(size)
}

// statusField returns zero if the process has gone.
func statusField(file, name string) (value int) {
	text, _ := os.ReadFile(file)
	_, rest, _ := strings.Cut(string(text), "\n"+name+":")
	_, _ = fmt.Sscan(rest, &value)
	return value
}
