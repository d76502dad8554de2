package manifest

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/util/strategicpatch"
	strictjson "sigs.k8s.io/json"
	"sigs.k8s.io/yaml"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// applyOverlay merges the operator's template over pod, as `kubectl patch` would.
func (b *Builder) applyOverlay(pod *corev1.Pod) (*corev1.Pod, error) {
	patch, err := yaml.YAMLToJSONStrict(b.Overlay)
	if err != nil || string(patch) == "null" {
		return pod, err
	}
	own, err := json.Marshal(corev1.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec})
	if err != nil {
		return nil, err
	}
	text, err := strategicpatch.StrategicMergePatch(own, patch, corev1.PodTemplateSpec{})
	var template corev1.PodTemplateSpec
	if err == nil {
		var unknown []error
		unknown, err = strictjson.UnmarshalStrict(text, &template)
		err = errors.Join(append(unknown, err)...)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; it must be a pod template, with only metadata and spec at the top", err)
	}
	merged := &corev1.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
	if err := checkMerged(pod, merged); err != nil {
		return nil, err
	}
	// Both run the workspace's image, and must agree on which one that is and who the user is.
	main, prepare := Container(merged.Spec.Containers, MainContainer), Container(merged.Spec.InitContainers, PrepareContainer)
	prepare.ImagePullPolicy = cmp.Or(prepare.ImagePullPolicy, main.ImagePullPolicy)
	return merged, nil
}

// Traits is what the operator's template means for the way that pods start.
type Traits struct {
	// Sidecars start beside the supervisor, and so could not wait for its check of the policy.
	Sidecars bool
	// InitCache is set if a pod can do without our init containers, and nothing in it can change its init cache.
	InitCache bool
}

// CheckOverlay fails for a template that cannot be used.
func (b *Builder) CheckOverlay() (traits Traits, err error) {
	own := b.ownPod(examplePlan())
	merged, err := b.applyOverlay(own.DeepCopy())
	if err != nil {
		return traits, err
	}
	if b.Machines {
		return Traits{Sidecars: len(merged.Spec.Containers) > 1}, b.makeMachine(merged, examplePlan())
	}
	security := Container(merged.Spec.Containers, MainContainer).SecurityContext
	traits.Sidecars = len(merged.Spec.Containers) > 1
	// Such a pod's /tmp is the image's.
	traits.InitCache = !traits.Sidecars && (security == nil || !isSet(security.ReadOnlyRootFilesystem))
	for _, c := range slices.Concat(merged.Spec.InitContainers, merged.Spec.Containers) {
		ours := Container(slices.Concat(own.Spec.InitContainers, own.Spec.Containers), c.Name)
		for _, mount := range c.VolumeMounts {
			same := func(other corev1.VolumeMount) bool { return equality.Semantic.DeepEqual(mount, other) }
			if slices.Contains([]string{dataVolume, binVolume, etcVolume}, mount.Name) && (ours == nil || !slices.ContainsFunc(ours.VolumeMounts, same)) {
				traits.InitCache = false
			}
		}
	}
	return traits, nil
}

func isSet(b *bool) bool { return b != nil && *b }

// checkMerged refuses a template that would undo what a sandbox promises, or what the driver relies on.
func checkMerged(own, merged *corev1.Pod) error {
	spec := merged.Spec
	ourLabels := maps.Clone(merged.Labels)
	maps.DeleteFunc(ourLabels, func(key, _ string) bool { return own.Labels[key] == "" && !strings.HasPrefix(key, "postern/") })
	for _, rule := range []struct {
		broken bool
		text   string
	}{
		{merged.Name != own.Name || merged.Namespace != "" || !maps.Equal(ourLabels, own.Labels), "the pod's name, namespace or postern/ labels, by which the gateway recognises its pods"},
		{Container(spec.Containers, MainContainer) != nil && TicketSecret(merged) != TicketSecret(own), "the variable " + podproto.TicketVariable + ", with which the supervisor authenticates the gateway"},
		{spec.HostNetwork, "hostNetwork, to which no NetworkPolicy applies"},
		{spec.HostPID || isSet(spec.ShareProcessNamespace), "hostPID or shareProcessNamespace: the supervisor must be process 1"},
		{spec.RestartPolicy != corev1.RestartPolicyNever, "restartPolicy: the supervisor gets its key only once"},
		{spec.AutomountServiceAccountToken == nil || *spec.AutomountServiceAccountToken || slices.ContainsFunc(spec.Volumes, holdsToken), "a service account token, which no sandbox may hold"},
	} {
		if rule.broken {
			return fmt.Errorf("it sets %s; remove that", rule.text)
		}
	}
	all := slices.Concat(spec.InitContainers, spec.Containers)
	for _, want := range slices.Concat(own.Spec.InitContainers, own.Spec.Containers) {
		got := Container(all, want.Name)
		if got == nil || got.Image != want.Image || !slices.Equal(got.Command, want.Command) || len(got.Args) > 0 || got.RestartPolicy != nil {
			return fmt.Errorf("it changes what the container %s runs; remove that, and choose the image with --kube-image", want.Name)
		}
		if s := got.SecurityContext; s != nil && (s.RunAsUser != nil || s.RunAsGroup != nil) {
			return fmt.Errorf("it sets the user of the container %s alone; set spec.securityContext.runAsUser, so that all containers have the same user", want.Name)
		}
	}
	position := func(name string) int {
		return slices.IndexFunc(all, func(c corev1.Container) bool { return c.Name == name })
	}
	if position(PrepareContainer) < position(InstallContainer) {
		return fmt.Errorf("it moves %s before %s; list `- name: %[2]s` ahead of it", PrepareContainer, InstallContainer)
	}
	for _, c := range all {
		if c.Image == "" {
			return fmt.Errorf("its container %s has no image; to change the sandbox's own container, name it %s", c.Name, MainContainer)
		}
		for _, mount := range c.VolumeMounts {
			if c.Name != InstallContainer && c.Name != MainContainer && (mount.Name == runVolume || mount.Name == rootVolume) {
				return fmt.Errorf("it mounts %s, which is the supervisor's own, in %s; remove that", mount.Name, c.Name)
			}
		}
	}
	return nil
}

func holdsToken(volume corev1.Volume) bool {
	return volume.Projected != nil && slices.ContainsFunc(volume.Projected.Sources, func(s corev1.VolumeProjection) bool { return s.ServiceAccountToken != nil })
}
