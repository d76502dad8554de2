//go:build linux

package rig

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/postern-ssh/postern/deploy/image"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const supervisorVariable = "POSTERN_TEST_SUPERVISOR_IMAGE"

// OnKubernetes reports whether gateways use the Kubernetes driver, against KUBECONFIG.
func OnKubernetes() bool { return os.Getenv("POSTERN_TEST_DRIVER") == "kubernetes" }

// OnTestCluster reports whether that cluster is deploy/testcluster's, which tests may break.
func OnTestCluster() bool { return OnKubernetes() && os.Getenv("POSTERN_TEST_NODE_IP") != "" }

// LocalOnly skips a test that is about the local driver, or that does not depend on the driver.
func LocalOnly(t testing.TB) {
	t.Helper()
	if OnKubernetes() {
		t.Skip("this runs with the local driver")
	}
}

// KubernetesOnly skips a test that needs a cluster.
func KubernetesOnly(t testing.TB) {
	t.Helper()
	if !OnKubernetes() {
		t.Skip("this is about the Kubernetes driver; see make test-cluster")
	}
}

// TestClusterOnly skips a test that restarts the cluster, or relies on how it is built.
func TestClusterOnly(t testing.TB) {
	t.Helper()
	KubernetesOnly(t)
	if !OnTestCluster() {
		t.Skip("this needs the test cluster")
	}
}

// WorkspaceImage has bash, git, ssh, rsync, curl and python3, and no name for uid 1000.
func WorkspaceImage() string { return os.Getenv("POSTERN_TEST_IMAGE") }

// SupervisorImage holds the supervisor that Main built.
func SupervisorImage() string { return os.Getenv(supervisorVariable) }

// shipSupervisor makes an image of the supervisor in dir, and makes it available to the cluster.
func shipSupervisor(dir string) error {
	if !OnKubernetes() {
		return nil
	} else if WorkspaceImage() == "" {
		return errors.New("set POSTERN_TEST_IMAGE to a workspace image; see docs/kubernetes.md")
	}
	built, err := image.Build(runtime.GOARCH, map[string]string{podproto.ImagePath: filepath.Join(dir, "postern-supervisor")}, v1.Config{})
	if err != nil {
		return err
	}
	tag, err := ShipImage(built, "supervisor", dir)
	return errors.Join(err, os.Setenv(supervisorVariable, tag))
}

// Registry is the first part of the names of the images that tests give to the cluster.
func Registry() string { return cmp.Or(os.Getenv("POSTERN_TEST_REGISTRY"), "postern.test") }

// ShipImage puts an image where the cluster finds it, under a tag derived from its digest.
func ShipImage(built v1.Image, name, scratch string) (tag string, err error) {
	digest, err := built.Digest()
	if err != nil {
		return "", err
	}
	tag = fmt.Sprintf("%s/%s:%.12s", Registry(), name, digest.Hex)
	archive, load := filepath.Join(scratch, name+".tar"), strings.Fields(os.Getenv("POSTERN_TEST_LOAD"))
	switch {
	case OnTestCluster():
		load = []string{"testcluster", "load"}
	case os.Getenv("POSTERN_TEST_REGISTRY") != "":
		return tag, image.Push(built, tag)
	case len(load) == 0:
		return "", errors.New("set POSTERN_TEST_REGISTRY or POSTERN_TEST_LOAD, so that the cluster can get the tests' images; see docs/kubernetes.md")
	}
	if err := image.Save(built, tag, archive); err != nil {
		return "", err
	}
	return tag, runAll(exec.Command(load[0], append(load[1:], archive)...))
}

// Namespace belongs to one test, and enforces Pod Security's restricted level.
type Namespace struct {
	Name string
	t    testing.TB
}

// NewNamespace makes a namespace for the length of the test.
func NewNamespace(t testing.TB) *Namespace {
	t.Helper()
	n := &Namespace{"postern-test-" + strings.ToLower(rand.Text()[:8]), t}
	// No pod is admitted without the account, which a busy cluster is slow to create.
	n.Apply(fmt.Sprintf(`{apiVersion: v1, kind: Namespace, metadata: {name: %s, labels: {pod-security.kubernetes.io/enforce: restricted}}}
---
{apiVersion: v1, kind: ServiceAccount, metadata: {name: default}}`, n.Name))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the namespace holds:\n%s", n.Kubectl("get", "pods,pvc,events").Stdout)
		}
		n.Kubectl("delete", "namespace", n.Name, "--wait=false").OK()
	})
	return n
}

// Command returns a kubectl for the namespace.
func (n *Namespace) Command(args ...string) *exec.Cmd {
	cmd := exec.Command("kubectl", slices.Concat([]string{"--namespace", n.Name}, args)...)
	cmd.Env = append(os.Environ(), "GOGC=off") // garbage collection is a third of a short run's CPU time
	return cmd
}

// Kubectl runs Command.
func (n *Namespace) Kubectl(args ...string) Result {
	n.t.Helper()
	return Run(n.t, n.Command(args...))
}

// Apply creates or changes the objects of a manifest.
func (n *Namespace) Apply(manifest string) {
	n.t.Helper()
	cmd := n.Command("apply", "--validate=false", "--server-side", "--force-conflicts", "-f", "-")
	cmd.Stdin = strings.NewReader("---\n" + manifest) // without it, a leading brace means JSON
	Run(n.t, cmd).OK()
}

// Get applies a JSONPath template to the objects that args name.
func (n *Namespace) Get(template string, args ...string) string {
	n.t.Helper()
	return n.Kubectl(slices.Concat([]string{"get", "-o", "jsonpath=" + template}, args)...).OK()
}

// Names lists the objects of those kinds that belong to any workspace.
func (n *Namespace) Names(kinds string) string {
	n.t.Helper()
	return n.Kubectl("get", kinds, "-l", "postern/workspace", "-o", "name").OK()
}

// driverFlags prepares what the driver needs for one gateway, across its restarts.
func (g *Gateway) driverFlags() []string {
	if !OnKubernetes() {
		return nil
	}
	g.Namespace = NewNamespace(g.t)
	// The client's default key exchange costs more CPU time than the rest of a login, and no driver has a part in it.
	Write(g.t, g.Config, Read(g.t, g.Config)+"  KexAlgorithms curve25519-sha256\n")
	return []string{
		"--driver", "kubernetes", "--kube-namespace", g.Namespace.Name,
		"--kube-image", WorkspaceImage(), "--kube-supervisor-image", SupervisorImage(),
		"--kube-requests", "cpu=1m,memory=16Mi", // many tests share one small node
	}
}
