package workspace

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/workspace/events"
	"github.com/postern-ssh/postern/store"
)

// fellAsleep is errIdle, with what the sleep ends.
type fellAsleep struct {
	error
	interruption *store.Interruption // nil if nothing runs
}

func (f fellAsleep) Unwrap() error { return f.error }

// newFellAsleep takes the terminals too, since an older supervisor names no other programs.
func newFellAsleep(cause store.SleepCause, programs []string, terminals []protocol.Terminal) fellAsleep {
	if len(programs) == 0 {
		for _, terminal := range terminals {
			if terminal.Busy {
				programs = append(programs, terminal.Command)
			}
		}
	}
	if slices.Sort(programs); len(programs) == 0 {
		return fellAsleep{error: errIdle}
	}
	return fellAsleep{errIdle, &store.Interruption{Time: store.Now(), Cause: cause, Programs: slices.Compact(programs)}}
}

// tellInterruption tells the first login on any replica what the last sleep ended. Later logins read no record for it.
func (s *Sandbox) tellInterruption(progress io.Writer) {
	if s.Workspace.Interrupted == nil || progress == nil || progress == io.Discard || s.told.Swap(true) {
		return
	}
	var taken *store.Interruption
	err := s.config.Store.Update(func(tx store.Tx) error {
		ws, err := tx.Workspaces().Get(s.Workspace.ID)
		if taken, ws.Interrupted = ws.Interrupted, nil; err != nil || taken == nil {
			return err
		}
		return tx.Workspaces().Put(ws)
	})
	if s.told.Store(err == nil); err == nil && taken != nil {
		what, advice := s.config.describe(*taken, s.Workspace)
		_, _ = progress.Write(append(events.ProgressLine(what), events.ProgressLine(advice)...))
	}
}

func (c *Config) describe(i store.Interruption, ws store.Workspace) (what, advice string) {
	names := make([]string, len(i.Programs))
	for n, name := range i.Programs {
		names[n] = strconv.Quote(name) // a name is the program's own choice, and must not read as ours
	}
	when, ended := i.Time.UTC().Format("2006-01-02 15:04 MST"), strings.Join(names, ", ")
	attach := fmt.Sprintf("`%s workspace attach %s`", strings.Replace(c.Login(ws.Owner), "ssh ", "ssh -t ", 1), ws.Ref())
	advice = fmt.Sprintf("a job in a named terminal keeps it awake for up to %s, even a quiet one; open one with %s", shortDuration(c.KeepAwake), attach)
	switch i.Cause {
	case store.SleptAtLimit:
		return fmt.Sprintf("the workspace went to sleep at %s, after %s without a login (the gateway's --keep-awake). That ended %s", when, shortDuration(c.KeepAwake), ended),
			"for a longer job, log in again within that time, or stay connected with " + attach
	case store.SleptOrphaned:
		return fmt.Sprintf("the sandbox stopped before %s, while its gateway was away. That ended any programs that ran in it", when), advice
	}
	return fmt.Sprintf("the workspace was idle, and went to sleep at %s. That ended %s", when, ended), advice
}

// shortDuration writes 12h for 12h0m0s.
func shortDuration(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}
