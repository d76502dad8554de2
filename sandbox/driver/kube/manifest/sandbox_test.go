package manifest

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// everyKind returns one pod of each kind that the driver makes.
func everyKind(t *testing.T, b *Builder) map[string]*corev1.Pod {
	t.Helper()
	pods := map[string]*corev1.Pod{}
	first, second, entry := b.Names.For("aaaa"), b.Names.For("bbbb"), b.Names.For(PoolPrefix+"cccc")
	for kind, plan := range map[string]Plan{
		"person": {Spec: sandbox.Spec{ID: "aaaa", RepoImage: true}, Name: first, Claim: first, InitCache: "x"},
		"agent":  {Spec: sandbox.Spec{ID: sandbox.AgentID("aaaa")}, Name: b.Names.For(sandbox.AgentID("aaaa")), Claim: first},
		"cached": {Spec: sandbox.Spec{ID: "bbbb"}, Name: second, Claim: second, InitCache: "x", FromInitCache: true},
		"trial":  {Spec: sandbox.Spec{ID: "trial-1", Trial: true}, Name: b.Names.For("trial-1")},
		"pool":   {Name: entry, Claim: entry, PoolHash: "x"},
	} {
		plan.Name, plan.PrivateDir = PodName(plan.Name), podproto.NewPrivateDir()
		pod, err := b.SandboxPod(plan)
		if pods[kind] = pod; err != nil {
			t.Fatal(err)
		}
	}
	for _, kind := range []string{"probe", "second probe"} {
		pod, err := b.ProbePod("witness", nil, b.ProbeContainer(MainContainer))
		if pods[kind] = pod; err != nil {
			t.Fatal(err)
		}
	}
	set, err := b.PullDaemonSet(b.Image)
	if err != nil {
		t.Fatal(err)
	}
	pods["pull"] = &corev1.Pod{ObjectMeta: set.Spec.Template.ObjectMeta, Spec: set.Spec.Template.Spec}
	pods["pull"].Name = set.Name + "-xxxxx"
	return pods
}

func TestWorkspaceImageRunsTheSupervisorFromAnUnknownFolder(t *testing.T) {
	b, seen := withOverlay("spec: {containers: [{name: sandbox, volumeMounts: [{name: own, mountPath: /own}]}]}"), map[string]string{}
	for kind, pod := range everyKind(t, b) {
		for _, c := range slices.Concat(pod.Spec.InitContainers, pod.Spec.Containers) {
			if c.Image != b.Image {
				continue
			}
			first := c.VolumeMounts[0]
			if !regexp.MustCompile(`^/\.postern-\w{26}$`).MatchString(first.MountPath) || !first.ReadOnly || c.Command[0] != first.MountPath+"/postern-supervisor" {
				t.Errorf("%s, %s: it runs %s, and first mounts %+v", kind, c.Name, c.Command[0], first)
			}
			if other, ok := seen[first.MountPath]; ok && other != kind {
				t.Errorf("%s and %s share a folder", kind, other)
			}
			seen[first.MountPath] = kind
			for _, m := range c.VolumeMounts {
				if m.Name == dataVolume && m.SubPath == "" && kind != "pool" && !strings.HasPrefix(m.MountPath, first.MountPath) {
					t.Errorf("%s, %s: a link can lead to the whole volume at %s", kind, c.Name, m.MountPath)
				}
			}
		}
	}
	if len(seen) != 6 {
		t.Errorf("only these run the image: %v", seen)
	}
}

func TestHashIsTheSameForEachPod(t *testing.T) {
	first, err := withOverlay("").Hash("image", "alice")
	if second, _ := withOverlay("").Hash("image", "alice"); err != nil || first != second {
		t.Errorf("got %s and %s, %v", first, second, err)
	}
}

func TestNoTwoPodsShareAFirewallOnAWS(t *testing.T) {
	firewalls := map[string]string{"postern": "the gateway, postern-0"}
	for kind, pod := range everyKind(t, withOverlay("")) {
		firewall := pod.Name[:strings.LastIndex(pod.Name, "-")]
		if other, ok := firewalls[firewall]; ok {
			t.Errorf("%s shares the firewall %s with %s", kind, firewall, other)
		}
		firewalls[firewall] = kind
	}
}

func TestSELinuxLevels(t *testing.T) {
	b := withOverlay("spec: {containers: [{name: sandbox, securityContext: {seLinuxOptions: {type: container_engine_t}}}]}")
	pods := everyKind(t, b)
	level := func(kind string) string { return pods[kind].Spec.SecurityContext.SELinuxOptions.Level }
	if own := pods["agent"].Spec.Containers[0].SecurityContext.SELinuxOptions.Level; level("person") != level("agent") || own != level("agent") {
		t.Errorf("the sides have %s, %s and %s", level("person"), level("agent"), own)
	}
	for _, kind := range []string{"cached", "trial", "pool"} {
		if level(kind) == level("person") {
			t.Errorf("%s has the level of another volume", kind)
		}
	}
	for i := range 5000 {
		var low, high int
		level := b.seLinuxLevel(fmt.Sprint(i))
		if _, err := fmt.Sscanf(level, "s0:c%d,c%d", &low, &high); err != nil || low >= high || high > 1023 {
			t.Fatalf("%s is not a level with two categories", level)
		}
	}
	openShift := withOverlay("")
	openShift.OpenShift = true
	for _, b := range []*Builder{openShift, withOverlay("spec: {securityContext: {seLinuxOptions: null}}")} {
		for kind, pod := range everyKind(t, b) {
			if options := pod.Spec.SecurityContext.SELinuxOptions; options != nil {
				t.Errorf("%s has %v", kind, options)
			}
		}
	}
}

func TestOnlyPodsInUseAreKeptFromEviction(t *testing.T) {
	for kind, pod := range everyKind(t, withOverlay("")) {
		want := map[string]string{"cluster-autoscaler.kubernetes.io/safe-to-evict": "true"}
		if pod.Labels[WorkspaceLabel] != "" {
			want = map[string]string{"cluster-autoscaler.kubernetes.io/safe-to-evict": "false", "karpenter.sh/do-not-disrupt": "true", "descheduler.alpha.kubernetes.io/prefer-no-eviction": "true"}
		}
		if !maps.Equal(pod.Annotations, want) {
			t.Errorf("%s has %v", kind, pod.Annotations)
		}
	}
}

func TestMarkInUseFollowsTheTemplate(t *testing.T) {
	for _, overlay := range []string{"", `metadata: {annotations: {karpenter.sh/do-not-disrupt: 8h, cluster-autoscaler.kubernetes.io/safe-to-evict: null}}`} {
		b := withOverlay(overlay)
		pods := everyKind(t, b)
		changes, err := b.MarkInUse(pods["pool"])
		for key, value := range changes {
			if delete(pods["pool"].Annotations, key); value != nil {
				pods["pool"].Annotations[key] = *value
			}
		}
		if err != nil || !maps.Equal(pods["pool"].Annotations, pods["person"].Annotations) {
			t.Errorf("%q gave %v, %v", overlay, pods["pool"].Annotations, err)
		}
		if changes, _ := b.MarkInUse(pods["person"]); len(changes) > 0 {
			t.Errorf("%q changes a new pod: %v", overlay, changes)
		}
	}
}
