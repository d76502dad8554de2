package e2e

import (
	"crypto/rand"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/postern-ssh/postern/e2e/rig"
)

// chartImage builds Postern's image as the docs say, and loads it into the test cluster.
var chartImage = sync.OnceValues(func() (tag string, err error) {
	dir, err := os.MkdirTemp("", "postern-image-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	tag = "postern.test/postern:" + strings.ToLower(rand.Text())
	for _, cmd := range []*exec.Cmd{exec.Command("make", "-C", "..", "images", "IMAGE="+tag, "DIST="+dir), exec.Command("testcluster", "load", dir+"/postern.tar")} {
		if out, err := cmd.CombinedOutput(); err != nil {
			return "", fmt.Errorf("%s: %w\n%s", cmd, err, out)
		}
	}
	return tag, nil
})

// chart is a release named postern, with the repo api. Its Gateway is never
// started: it only provides the client's settings and the release's namespace.
type chart struct {
	*rig.Gateway
	t     *testing.T
	flags []string
}

// newChart installs nothing yet. Its flags go to each run of helm.
func newChart(t *testing.T, flags ...string) chart {
	rig.TestClusterOnly(t)
	tag, err := chartImage()
	rig.Check(t, err)
	c, root := chart{rig.New(t), t, flags}, rig.TempDir(t)
	rig.NewRepo(t, root, "api.git", "main", "")
	rig.Write(t, c.Path("values.yaml"), fmt.Sprintf("image: %s\nadmin: {name: alice}\nrepos: {api: %s/api.git}\nresources: {requests: {cpu: 1m}}\nsandbox: {image: %s, requests: {cpu: 1m}}\n",
		tag, rig.Serve(t, os.Getenv("POSTERN_TEST_LISTEN_IP"), rig.GitBackend(t, root)), rig.WorkspaceImage()))
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(c.Namespace.Kubectl("logs", "--prefix", "--tail=60", "-l", "app.kubernetes.io/name=postern").Stdout)
		}
	})
	return c
}

// helm installs or upgrades the release, and returns the address of its Service once a gateway answers there.
//
// The Service's rules may be written after helm returns. ssh must not be the one to retry: after a rejected
// SYN, the socket has an error queued, and OpenSSH fails with "Resource temporarily unavailable".
func (c chart) helm(flags ...string) (service string) {
	c.t.Helper()
	rig.Run(c.t, exec.Command("helm", slices.Concat([]string{"upgrade", "--install", "postern", "../deploy/chart", "--namespace", c.Namespace.Name,
		"--values", c.Path("values.yaml"), "--set-file", "admin.keys=" + c.Path("alice.pub"), "--wait"}, c.flags, flags)...)).OK()
	service = c.Namespace.Get("{.spec.clusterIP}", "service/postern")
	rig.Eventually(c.t, "the Service leads to a gateway", func() bool {
		conn, err := net.DialTimeout("tcp", service+":22", 2*time.Second)
		return err == nil && conn.Close() == nil
	})
	return service
}

// install also points the client at the Service.
func (c chart) install(flags ...string) {
	c.t.Helper()
	c.configure("HostName " + c.helm(flags...) + "\nHostKeyAlias postern\nPort 22")
}

// configure puts lines ahead of the client's ssh_config.
func (c chart) configure(lines string) {
	rig.Write(c.t, c.Config, lines+"\n"+rig.Read(c.t, c.Config))
}
