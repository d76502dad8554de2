//go:build linux

package supervisor

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/postern-ssh/postern/sandbox/protocol"
)

func TestWhenASandboxWithoutLinksExits(t *testing.T) {
	const never = 24 * time.Hour
	for name, c := range map[string]struct {
		timeout, linked time.Duration // no link comes if linked is zero
		busy            bool
		work            time.Duration // lasts so long
		want            time.Duration
	}{
		"the first link gets a minute": {timeout: time.Second, want: time.Minute},
		"after the last link":          {timeout: time.Second, linked: time.Hour, want: time.Hour + time.Second},
		"with a job in a terminal":     {timeout: time.Minute, linked: time.Minute, busy: true, want: 10 * time.Minute},
		"with work that ends":          {timeout: time.Minute, linked: time.Minute, work: 5 * time.Minute, want: 6 * time.Minute},
		"with endless work":            {timeout: time.Minute, linked: time.Minute, work: never, want: 11 * time.Minute},
		"without a timeout":            {linked: time.Minute, want: never},
	} {
		synctest.Test(t, func(t *testing.T) {
			start, expired := time.Now(), make(chan struct{})
			o := newOrphanTimer(c.timeout, func() []protocol.Terminal {
				return []protocol.Terminal{{Busy: c.busy, Unattended: time.Since(start)}}
			}, func() time.Duration { return max(time.Since(start)-c.work, 0) }, func() { close(expired) })
			if c.linked > 0 {
				o.configure(c.timeout, 10*time.Minute)
				time.AfterFunc(c.linked, o.addLink())
				o.addLink()() // the end of one link of two starts no timer
			}
			select {
			case <-expired:
			case <-time.After(never):
			}
			if got := time.Since(start); got != c.want {
				t.Errorf("%s: after %v, want %v", name, got, c.want)
			}
		})
	}
}
