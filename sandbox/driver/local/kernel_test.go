//go:build linux

package local

import (
	"strings"
	"testing"
	"testing/fstest"

	"github.com/postern-ssh/postern/internal/checkup"
)

// The setting belongs to the whole machine, so a folder stands in for /proc/sys.
func TestAppArmorFailsOnlyWhereItApplies(t *testing.T) {
	ubuntu := fstest.MapFS{"kernel/apparmor_restrict_unprivileged_userns": {Data: []byte("1\n")}}
	for _, c := range []struct {
		root, started bool
		want          checkup.Status
	}{{false, false, checkup.Failed}, {true, false, checkup.Passed}, {false, true, checkup.Passed}} {
		got := map[string]checkup.Status{}
		checkNamespaces(ubuntu, c.root, c.started, func(status checkup.Status, check, text string) {
			if got[check] = status; status == checkup.Failed && !strings.Contains(text, "sysctl -w kernel.apparmor_restrict_unprivileged_userns=0") {
				t.Errorf("the advice is %q", text)
			}
		})
		if got[appArmorCheck] != c.want || got[namespacesCheck] != checkup.Passed {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
