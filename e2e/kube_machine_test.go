package e2e

import (
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/postern-ssh/postern/e2e/rig"
)

// newForMachines returns a gateway whose namespace has the admission settings that the docs give for machines.
func newForMachines(t *testing.T, flags ...string) *rig.Gateway {
	rig.TestClusterOnly(t)
	g := rig.New(t, append(flags, "--repo", "api="+rig.NewRepo(t, rig.TempDir(t), "api.git", "main", ""), "--agent-command", "cat")...)
	ns := g.Namespace
	if !strings.Contains(ns.Get("{..runtimeHandlers[*].features.userNamespaces}", "nodes"), "true") {
		t.Skip("the node has no user namespaces for pods; set POSTERN_TESTCLUSTER_USERNS=1")
	}
	ns.Kubectl("apply", "--server-side", "-f", "../deploy/machines-admission.yaml").OK()
	ns.Kubectl("label", "--overwrite", "namespace", ns.Name, "postern/machines=true", "pod-security.kubernetes.io/enforce=privileged").OK()
	return g
}

func TestKubeMachineOnAnExistingVolume(t *testing.T) {
	t.Parallel()
	g := newForMachines(t, unchecked, "--kube-transport", "exec", "--kube-config-map", "shared",
		podTemplate(t, "spec: {volumes: [{name: own, emptyDir: {}}], containers: [{name: sandbox, env: [{name: TEAM, value: blue}], volumeMounts: [{name: own, mountPath: /own}]}]}"))
	g.Namespace.Apply("{apiVersion: v1, kind: ConfigMap, metadata: {name: shared}, data: {a: shared}}")
	g.Start().Run("alice+api", "echo a >file; echo b >~/private; chmod 600 ~/private").OK()
	g.Run("alice", "workspace stop api").OK()
	restartWith(g, "--kube-machines")

	g.Run("alice+api", "sudo sh -c 'echo kept >/usr/local/kept; useradd -m bob; rm /usr/bin/rsync'").OK()
	g.Run("alice", "agent start api").OK()
	inAgent(g, "sudo touch /usr/local/agents; cat file; ls /home /usr/local/kept 2>/dev/null; true").Prints("a\n/home:\nagent")
	g.Run("alice", "workspace stop api").OK()
	for script, want := range map[string]string{
		"cat file ~/private; stat -c %U file ~/private ~; git status -s":                  "a\nb\nalice\nalice\nalice\n?? file",
		"cat /usr/local/kept; stat -c %U:%G /usr/local/kept /home/bob; type -p rsync":     "kept\nroot:root\nbob:bob",
		"cat /etc/postern/config/a; echo; echo $TEAM $HOME; touch /own/x && echo written": "shared\nblue /home/alice\nwritten",
		"unshare -Urmpf --mount-proc id -u":                                               "0",
		"ls /usr/local/agents 2>/dev/null; env | grep -e KUBERNETES -e TICKET":            "",
		// Root has nothing of the supervisor, the pod's network, or the rest of the volume.
		"for f in /proc/1/{environ,mem} /.postern/init; do sudo head -c1 $f &>/dev/null && echo $f; done":   "",
		"sudo ls /sys/class/net | grep eth; sudo find /.postern-* -mindepth 1":                              "",
		"sudo sh -c 'umount -l /proc; ls /proc/1/root/ /proc/1/cwd/; mount -t proc proc /proc' 2>/dev/null": "",
	} {
		g.Run("alice+api", script+"; true").Prints(want)
	}
	before := g.Run("alice+api", identity).OK()
	g.Stop(syscall.SIGKILL)
	g.Start().Run("alice+api", identity).Prints(before)

	g.Run("alice", "workspace rebuild api --yes").OK()
	g.Run("alice+api", "cat file ~/private /usr/local/kept 2>/dev/null; type -p rsync; sudo touch /usr/local/new").Prints("a\nb\n/usr/bin/rsync")
	g.Run("alice", "agent start api").OK()
	inAgent(g, "test -e /usr/local/agents").Fails(1)
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "test -e /usr/local/new").OK()
}

func TestKubeMachineFromThePool(t *testing.T) {
	t.Parallel()
	g := newForMachines(t, "--kube-machines", "--kube-warm-pool", "1", "--egress", "enforce").Start()
	awaitPool(t, g, 1)
	g.Run("alice+api", "echo a >~/file; sudo touch /usr/local/kept").OK()
	requireFromPool(t, g)
	requirePlainConnections(t, g)
	g.Run("alice", "workspace stop api").OK()
	g.Run("alice+api", "cat ~/file /usr/local/kept").Prints("a")

	// The admission policy leaves no way to the node's root.
	for spec, want := range map[string]string{
		`"hostUsers": true`: "hostUsers: false",
		`"hostUsers": false, "volumes": [{"name": "v", "hostPath": {"path": "/nonexistent"}}]`:                        "hostPath",
		`"hostUsers": false, "containers": [{"name": "c", "image": "none", "securityContext": {"privileged": true}}]`: "privileged",
	} {
		g.Namespace.Kubectl("run", "other", "--image=none", "--dry-run=server", `--overrides={"spec": {`+spec+`}}`).Fails(1, "postern-machines", want)
	}
}

// The container is root, and has the whole volume, so nothing of an image may run in it or choose what the machine gets.
func TestKubeMachineFromACraftedImage(t *testing.T) {
	t.Parallel()
	rig.TestClusterOnly(t)
	registry := rig.NewRegistry(t)
	g := newForMachines(t, slices.Concat([]string{"--kube-machines", unchecked}, repoWithImage(t, registry, "links", rig.Image{
		Volumes: []string{"/workspace", "/.postern/bin"},
		Env:     []string{"GOGC=1", "POSTERN_TICKET={}", "POSTERN_MOUNTS=/../../.."},
		Files:   []rig.File{ownSupervisor, {Path: rig.MarkerFile, Text: "own\n"}, {Path: "/home", Link: "/proc/1/cwd"}, {Path: "/etc/postern", Link: "/.postern"}},
	}), repoWithImage(t, registry, "proc", rig.Image{
		Volumes: []string{"x"}, Files: []rig.File{{Path: "/x", Link: "/"}, {Path: "/proc/self/mountinfo"}},
	}))...).Start()
	g.Run("alice+links", "cat README "+rig.MarkerFile+"; echo $GOGC; ls /home; env | grep -e POSTERN_IMAGE -e TICKET -e MOUNTS; true").Prints("links.git\nown\n1\nalice")
	g.Run("alice+proc", "cat README").Prints("proc.git").Says("the repo's image is not used")
	if strings.Contains(g.Log(), overrideMessage) {
		t.Error("the image's supervisor has run")
	}
}
