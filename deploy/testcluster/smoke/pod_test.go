package smoke

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

func TestStreams(t *testing.T) {
	t.Parallel()
	// kubectl falls back to SPDY silently, so each case looks for its own upgrade.
	for _, protocol := range []struct{ name, websockets, verb string }{
		{"WebSocket", "true", "GET"},
		{"SPDY", "false", "POST"},
	} {
		t.Run(protocol.name, func(t *testing.T) {
			t.Parallel()
			ns := newNamespace(t)
			kubectl := func(args ...string) []string {
				return slices.Concat([]string{
					"env", "KUBECTL_REMOTE_COMMAND_WEBSOCKETS=" + protocol.websockets,
					"KUBECTL_PORT_FORWARD_WEBSOCKETS=" + protocol.websockets,
				}, ns.argv("-v=6"), args)
			}
			upgraded := func(out, subresource string) {
				t.Helper()
				if !regexp.MustCompile(protocol.verb + `.*/` + subresource + `.*101 Switching`).MatchString(out) {
					t.Fatalf("%s did not use %s:\n%s", subresource, protocol.name, out)
				}
			}
			ns.start(pod{
				name: "peer", container: `"stdin": true,`,
				script: `echo hello >/tmp/index.html; httpd -p 8080 -h /tmp; echo started; read -r line; echo "heard $line"`,
			})
			eventually(t, "started", ns.argv("logs", "peer")...)

			out, _ := try("quiet", kubectl("exec", "-i", "peer", "--", "sh", "-c", "tr a-z A-Z; exit 3")...)
			contains(t, out, "QUIET")
			contains(t, out, "exit code 3")
			upgraded(out, "exec")

			log := background(t, kubectl("port-forward", "peer", ":8080")...)
			out = eventually(t, "Forwarding from 127.0.0.1:", "cat", log)
			upgraded(out, "portforward")
			contains(t, run(t, curl(regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(out))...), "hello")

			out, _ = try("you\n", kubectl("attach", "-i", "peer")...)
			upgraded(out, "attach")
			eventually(t, "heard you", ns.argv("logs", "peer")...)
		})
	}
}

// background runs a command until the test ends, and returns the file it prints to.
func background(t *testing.T, argv ...string) string {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Wait()
		_ = log.Close()
	})
	return log.Name()
}

func TestVolume(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.create(`{"apiVersion": "v1", "kind": "PersistentVolumeClaim", "metadata": {"name": "data"},
		"spec": {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}}`)
	eventually(t, "WaitForFirstConsumer", ns.argv("events")...)
	user := pod{
		name:      "user",
		spec:      `"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}],`,
		container: `"volumeMounts": [{"name": "data", "mountPath": "/data"}],`,
	}
	ns.start(user)
	run(t, ns.shell("user", "echo kept >/data/file")...)
	ns.kubectl("delete", "pod", "user")
	ns.start(user)
	contains(t, run(t, ns.shell("user", "cat /data/file")...), "kept")

	volume := ns.kubectl("get", "pvc", "data", "-o=jsonpath={.spec.volumeName}")
	folder := ns.kubectl("get", "pv", volume, "-o=jsonpath={.spec.hostPath.path}")
	contains(t, run(t, "ls", folder), "file")
	ns.kubectl("delete", "pod/user", "pvc/data")
	eventually(t, "NotFound", "kubectl", "get", "pv", volume)
	if _, err := os.Stat(folder); err == nil {
		t.Errorf("%s outlived its volume", folder)
	}
}

func TestEviction(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "tenant"})
	out, _ := try(`{"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": "tenant"}}`,
		"kubectl", "create", "--raw", "/api/v1/namespaces/"+ns.name+"/pods/tenant/eviction", "-f", "-")
	contains(t, out, "Success")
	eventually(t, "NotFound", ns.argv("get", "pod", "tenant")...)
}

func TestLimitsAreAccepted(t *testing.T) {
	t.Parallel()
	newNamespace(t).start(pod{
		name:      "limited",
		container: `"resources": {"limits": {"cpu": "100m", "memory": "64Mi", "ephemeral-storage": "10Mi"}},`,
	})
}

func TestMemoryLimit(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.create("%s", pod{
		name: "over-limit", container: `"resources": {"limits": {"memory": "32Mi"}},`,
		script: "exec dd if=/dev/zero of=/dev/null bs=256M count=1",
	}.manifest())
	eventually(t, "OOMKilled", ns.argv("get", "pod", "over-limit")...)
}
