//go:build linux

package scale

import (
	"fmt"
	"io"
	"slices"

	"github.com/postern-ssh/postern/e2e/load"
	"github.com/postern-ssh/postern/e2e/rig"
)

// bystander times one user while another, or an admin, puts the gateway under stress.
func bystander(d *fixture) table {
	stresses := slices.Concat(
		[]load.Stress{{Name: "nothing", Start: func() func() { return func() {} }}},
		d.Floods(load.User(0)), d.Stalls(load.User(0)),
		[]load.Stress{{Name: "an admin's open menu", Start: d.openMenu}},
	)
	c := rig.Of(d.Dial(prober + "+api")).OK(d.b)
	defer c.Close()
	cat := rig.Of(c.Begin("exec cat", false)).OK(d.b)
	results, changes := table{{"beside", "`ssh W true`", "the slowest", "a keystroke's echo", "`settings set`", "more live memory"}}, 0
	before := d.Usage()
	for _, stress := range stresses {
		stop := stress.Start()
		var logins, echoes, writes []float64
		for range *roundsFlag {
			changes++
			logins = append(logins, timed(func() { d.As(prober+"+api", "true") }))
			echoes = append(echoes, timed(func() { rig.Check(d.b, cat.Echo()) }))
			writes = append(writes, timed(func() {
				d.As(prober, fmt.Sprint("settings set --workspace api log_level ", []string{"info", "warn"}[changes%2]))
			}))
		}
		grown := d.Usage().Live - before.Live
		stop()
		results.add(stress.Name, figure(median(logins), "ms"), figure(slices.Max(logins), "ms"), figure(median(echoes), "ms"), figure(median(writes), "ms"), mebibytes(grown))
	}
	return results
}

// openMenu lists every workspace, and hears of each login that is timed.
func (d *fixture) openMenu() (stop func()) {
	c := rig.Of(d.Dial("alice")).OK(d.b)
	menu := rig.Of(c.Begin("", true)).OK(d.b)
	rig.Check(d.b, menu.Expect("PHASE"))
	go func() { _, _ = io.Copy(io.Discard, menu.Out) }()
	return func() { _ = c.Close() }
}
