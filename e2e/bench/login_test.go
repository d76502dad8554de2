//go:build linux

package bench

import (
	"os"
	"os/exec"

	"github.com/postern-ssh/postern/e2e/rig"
)

func hostRow(name, unit string, m map[string]float64, g goal) row {
	return row{name, unit, m[postern], m[direct], m[jump], g}
}

func (d *fixture) login(host string) float64 { return ms(d.time(d.ssh(host, "true"))) }

func warmLogin(d *fixture) []row {
	m := compareHosts(31, d.login)
	return []row{hostRow("`ssh W true`, running", "ms", m, atMost(0.12, m[postern]/m[jump], "× ProxyJump"))}
}

func wake(d *fixture) []row {
	m := compareHosts(21, func(host string) float64 {
		if host == postern {
			d.gateway.Run("alice", "workspace stop api").OK()
			d.expect("the phase", d.gateway.Workspace("api").Phase, "sleeping")
		}
		return d.login(host)
	})
	return []row{hostRow("`ssh W true`, sleeping", "ms", m, atMost(0.6, m[postern]/m[direct], "× direct"))}
}

// create adds a plain clone of the same URL to each login to sshd.
func create(d *fixture) []row {
	const checksum = "cat file* README | cksum"
	clone := func() float64 {
		rig.Check(d, os.RemoveAll(d.dir+"/clone"))
		cmd := exec.Command("git", "clone", "-q", d.repoURL, d.dir+"/clone")
		cmd.Env = append(os.Environ(), "GIT_CONFIG_GLOBAL=/dev/null", "GIT_CONFIG_NOSYSTEM=1", "GIT_ALLOW_PROTOCOL=http", "no_proxy=*")
		return ms(d.time(cmd))
	}
	clone()
	want := rig.Sh(d, d.dir+"/clone", "LC_ALL=C; "+checksum)
	m := compareHosts(15, func(host string) float64 {
		if host != postern {
			return d.login(host) + clone()
		}
		d.gateway.Run("alice", "workspace delete api --yes").OK()
		if left := d.gateway.Workspaces("alice"); len(left) > 0 {
			d.Fatalf("the workspace was not deleted: %v", left)
		}
		took := d.login(host)
		d.expect("the checkout", d.run(host, "LC_ALL=C; "+checksum), want)
		return took
	})
	return []row{hostRow("the same, new, with the clone", "ms", m, atMost(1, m[postern]/m[direct], "× direct"))}
}
