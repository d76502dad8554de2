package smoke

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// timeout bounds every wait. It allows for two cores that a build is also using.
const timeout = 3 * time.Minute

var (
	workspaceImage = os.Getenv("POSTERN_TEST_IMAGE")
	busyboxImage   = os.Getenv("POSTERN_TEST_IMAGE_NO_GIT")
	nodeIP         = os.Getenv("POSTERN_TEST_NODE_IP")
)

func TestMain(m *testing.M) {
	// These tests must never use the cluster that the user's own kubeconfig names.
	if nodeIP == "" || os.Getenv("KUBECONFIG") != os.Getenv("POSTERN_TESTCLUSTER")+"/kubeconfig" {
		fmt.Fprintln(os.Stderr, "not in a test cluster; run: deploy/testcluster/cluster check")
		os.Exit(1)
	}
	m.Run()
}

// try returns all that a command printed.
func try(stdin string, argv ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdin = strings.NewReader(stdin)
	cmd.WaitDelay = time.Second
	out, err := cmd.CombinedOutput()
	return strings.TrimSpace(string(out)), err
}

func run(t *testing.T, argv ...string) string {
	t.Helper()
	out, err := try("", argv...)
	if err != nil {
		t.Fatalf("%q: %v\n%s", argv, err, out)
	}
	return out
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("want %q in:\n%s", want, got)
	}
}

// eventually repeats a command until it prints want, whether or not it succeeds.
func eventually(t *testing.T, want string, argv ...string) string {
	t.Helper()
	deadline := time.Now().Add(timeout)
	for {
		out, _ := try("", argv...)
		if strings.Contains(out, want) {
			return out
		}
		if time.Now().After(deadline) {
			t.Fatalf("%q never printed %q; last:\n%s", argv, want, out)
		}
		time.Sleep(200 * time.Millisecond)
	}
}

// listen serves HTTP on a free port of ip, and returns the address.
func listen(t *testing.T, ip string, handler http.HandlerFunc) string {
	t.Helper()
	listener, err := net.Listen("tcp", ip+":0")
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return listener.Addr().String()
}

func hello(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "hello") }

// A namespace belongs to one test, and enforces Pod Security "restricted".
type namespace struct {
	t    *testing.T
	name string
}

func newNamespace(t *testing.T) namespace {
	t.Helper()
	ns := namespace{t, "smoke-" + strings.ToLower(rand.Text()[:8])}
	ns.create(`{"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": %q,
		"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}}`, ns.name)
	t.Cleanup(func() {
		if t.Failed() {
			events, _ := try("", ns.argv("events")...)
			t.Log(events)
		}
		ns.kubectl("delete", "namespace", ns.name, "--wait=false")
	})
	eventually(t, "serviceaccount/default", ns.argv("get", "serviceaccounts", "-o=name")...)
	return ns
}

func (ns namespace) argv(args ...string) []string {
	return append([]string{"kubectl", "--namespace", ns.name}, args...)
}

func (ns namespace) kubectl(args ...string) string {
	ns.t.Helper()
	return run(ns.t, ns.argv(args...)...)
}

func (ns namespace) tryCreate(manifest string) (string, error) {
	return try(manifest, ns.argv("create", "--validate=false", "-f", "-")...)
}

func (ns namespace) create(format string, args ...any) {
	ns.t.Helper()
	if out, err := ns.tryCreate(fmt.Sprintf(format, args...)); err != nil {
		ns.t.Fatalf("create: %v\n%s", err, out)
	}
}

// shell returns the command that runs a script in a pod.
func (ns namespace) shell(pod, script string) []string {
	return ns.argv("exec", pod, "--", "sh", "-ec", script)
}

// start returns the pod's address once it runs.
func (ns namespace) start(p pod) string {
	ns.t.Helper()
	ns.create("%s", p.manifest())
	return ns.kubectl("wait", "pod", p.name, "--for=condition=Ready", "--timeout="+timeout.String(), "-o=jsonpath={.status.podIP}")
}

// A pod runs a script as uid 1000. By default it is busybox serving "hello" on port 8080.
type pod struct {
	name, image, script string
	// Further JSON members, each with a trailing comma.
	spec, container string
}

func (p pod) manifest() string {
	if p.image == "" {
		p.image = busyboxImage
	}
	if p.script == "" {
		p.script = "echo hello >/tmp/index.html; exec httpd -f -p 8080 -h /tmp"
	}
	return fmt.Sprintf(`{"apiVersion": "v1", "kind": "Pod",
		"metadata": {"name": %[1]q, "labels": {"app": %[1]q}},
		"spec": {%[4]s
			"restartPolicy": "Never", "terminationGracePeriodSeconds": 1,
			"securityContext": {"runAsNonRoot": true, "runAsUser": 1000, "seccompProfile": {"type": "RuntimeDefault"}},
			"containers": [{%[5]s
				"name": "main", "image": %[2]q, "command": ["sh", "-c", %[3]q],
				"securityContext": {"allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}}}]}}`,
		p.name, p.image, p.script, p.spec, p.container)
}

// fetch is a busybox script that prints a page, or "blocked".
func fetch(address string) string {
	return "timeout 5 wget -qO- http://" + address + " 2>/dev/null || echo blocked"
}

func curl(address string) []string {
	return []string{"curl", "--silent", "--show-error", "--max-time", "5", "http://" + address}
}
