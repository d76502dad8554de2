//go:build linux

package reaper

import (
	"maps"
	"slices"
	"testing"

	"github.com/postern-ssh/postern/sandbox/supervisor/proc"
)

func TestWhoWaitsForItsSignal(t *testing.T) {
	tmux, shell := proc.Process{PID: 2, Parent: 1, Session: 2}, proc.Process{PID: 3, Parent: 2, Session: 3, Terminal: true, Interactive: true}
	inner := proc.Process{PID: 4, Parent: 3, Session: 3, Terminal: true, Interactive: true}
	job, worker := proc.Process{PID: 5, Parent: 4, Session: 3, Terminal: true}, proc.Process{PID: 6, Parent: 5, Session: 3, Terminal: true}
	for name, c := range map[string]struct {
		live []proc.Process
		want []int
	}{
		"a daemon and its worker": {live: []proc.Process{tmux, {PID: 3, Parent: 2, Session: 2}}},
		"tmux with a prompt":      {[]proc.Process{tmux, shell}, []int{2}},
		"a job in a nested shell": {[]proc.Process{tmux, shell, inner, job, worker}, []int{2, 3, 4}},
		"what the job has left":   {[]proc.Process{tmux, shell, {PID: 6, Parent: 1, Session: 3, Terminal: true}}, []int{2, 3}},
	} {
		if got := slices.Sorted(maps.Keys(terminalKeepers(c.live))); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v wait, want %v", name, got, c.want)
		}
	}
}
