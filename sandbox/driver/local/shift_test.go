//go:build linux

package local

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/postern-ssh/postern/sandbox/protocol/jailproto"
)

// A volume from another gateway has the uid and the range of a workspace that is here already.
func TestAVolumeWhoseIDsAreTakenIsShifted(t *testing.T) {
	v := newVolumes(t.TempDir())
	if v.ranges.count == 0 {
		t.Skip("ranges of ids take the host's root")
	}
	sh := func(id, script string) string {
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir = v.path(id)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v", out, err)
		}
		return strings.Join(strings.Fields(string(out)), " ")
	}
	const user, first = firstUID + 5, firstRange + 5*jailproto.RangeSize
	for i, id := range []string{"here", "copied"} {
		if err := os.Mkdir(v.path(id), 0o700); err != nil {
			t.Fatal(err)
		}
		sh(id, fmt.Sprintf(`mkdir -p workspace home agent/home layer/upper agent/layer/upper; touch workspace/mine workspace/db home/root layer/upper/sudo agent/layer/upper/mine
chown -R %d:%[1]d .; chown %d:%[1]d layer; chown %[2]d:%[2]d home/root layer/upper layer/upper/sudo agent/layer/upper; chown %d:%[3]d workspace/db; chmod 4755 layer/upper/sudo`, user, first, first+70))
		if err := errors.Join(v.assign(id), v.assign(id)); err != nil {
			t.Fatal(err)
		}
		uid, root := user+i, first+i*jailproto.RangeSize
		want := fmt.Sprint(uid, uid, uid, uid, root, root, root, root+70, " -rwsr-xr-x")
		if got := sh(id, "stat -c %u workspace workspace/mine agent/home agent/layer/upper/mine home/root layer/upper layer/upper/sudo workspace/db; stat -c %A layer/upper/sudo"); got != want {
			t.Errorf("%s has %s; want %s", id, got, want)
		}
		if v.owners.of(id).uid != uid || v.ranges.of(id).uid != root {
			t.Errorf("the record of %s has other ids", id)
		}
	}
}
