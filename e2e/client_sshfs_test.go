package e2e

import (
	"os"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

const workOnMount = `mkdir mount
sshfs -F "$1" gateway:/workspace mount -o idmap=user
cd mount
cat README
cp -p ../noise copy; mv copy README; cmp ../noise README
echo one >log; echo two >>log; truncate -s 7 log; sync log
mkdir -p a/b; ln -s log soft; ln log a/b/hard; cat soft; echo
rmdir a 2>/dev/null || echo not empty
chmod 751 log; touch -d @1500000000 log
git -c user.name=Alice -c user.email=alice@example.com commit -qam 'through the mount'
[ "$(stat -f -c %b .)" -gt 0 ] && echo has room`

func TestClientSSHFS(t *testing.T) {
	rig.LocalOnly(t)
	if device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0); err == nil {
		_ = device.Close()
	} else if os.Getenv("CI") != "true" {
		t.Skip("this user cannot mount with FUSE: ", err)
	}
	b := newClientFixture(t, "sshfs", "unshare")
	b.writeNoise("noise")
	// The mount and sshfs end with these namespaces, however the test ends.
	b.run("unshare", "--user", "--map-root-user", "--mount", "--pid", "--fork", "--kill-child", "bash", "-ec", workOnMount, "-", b.HostConfig("alice+api")).
		Prints("api.git\none\ntwo\nnot empty\nhas room")
	b.Run("alice+api", "stat -c '%a %Y %h' log; readlink soft; git log -1 --format=%s; git show HEAD:README | sha256sum").
		Prints("751 1500000000 2\nlog\nthrough the mount\n" + rig.Sh(t, b.Dir, "sha256sum <noise"))
}
