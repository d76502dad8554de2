package kube

import (
	"maps"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// The containers of a sandbox's pod, in the order that they run.
const (
	confineContainer = "postern-confine" // of the gateway's image, and only in a pod whose plan has a witness
	installContainer = "install"         // of the gateway's image
	prepareContainer = "prepare"         // of the workspace's, whose /etc it has to read
	mainContainer    = "sandbox"
)

const (
	dataVolume = "postern-data"
	runVolume  = "postern-run"
	binVolume  = "postern-bin"
	etcVolume  = "postern-etc"

	// Where Config.ConfigMap and Config.Secret appear.
	sharedConfigDir = "/etc/postern/config"
	sharedSecretDir = "/etc/postern/secret"

	userID = 1000
	// graceSeconds is well above the time that the supervisor gives processes to save their state.
	graceSeconds = 10
)

func stepCommand(supervisor string, step ...string) []string {
	return append([]string{supervisor, "pod"}, step...)
}

// container runs one of the supervisor's steps, with what Pod Security's restricted level asks.
func container(name, image, supervisor string, step ...string) corev1.Container {
	return corev1.Container{
		Name: name, Image: image, Command: stepCommand(supervisor, step...),
		WorkingDir:               "/", // the image's own may be closed to our uid
		TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
		SecurityContext: &corev1.SecurityContext{
			AllowPrivilegeEscalation: new(false),
			Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		},
	}
}

// basePod has what all our pods share, and no container.
func (d *Driver) basePod(meta metav1.ObjectMeta) *corev1.Pod {
	pod := &corev1.Pod{ObjectMeta: meta, Spec: corev1.PodSpec{
		// The key is handed over only once, so a supervisor cannot be restarted.
		RestartPolicy:                 corev1.RestartPolicyNever,
		TerminationGracePeriodSeconds: new(int64(graceSeconds)),
		AutomountServiceAccountToken:  new(false),
		EnableServiceLinks:            new(false),
		NodeSelector:                  map[string]string{corev1.LabelOSStable: "linux"},
		// The gate resolves names. A look-up in the pod should fail at once, not wait for a server that is blocked.
		DNSPolicy: corev1.DNSNone,
		DNSConfig: &corev1.PodDNSConfig{Nameservers: []string{"127.0.0.1"}},
		SecurityContext: &corev1.PodSecurityContext{
			RunAsNonRoot: new(true), RunAsUser: new(int64(userID)), RunAsGroup: new(int64(userID)), FSGroup: new(int64(userID)),
			// Otherwise each wake would walk the volume and make every file, ~/.ssh too, writable by the group.
			FSGroupChangePolicy: new(corev1.FSGroupChangeOnRootMismatch),
			SeccompProfile:      &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault},
			Sysctls:             []corev1.Sysctl{{Name: "net.ipv4.ip_unprivileged_port_start", Value: "0"}},
		},
	}}
	for _, name := range d.config.PullSecrets {
		pod.Spec.ImagePullSecrets = append(pod.Spec.ImagePullSecrets, corev1.LocalObjectReference{Name: name})
	}
	if d.config.RuntimeClass != "" {
		pod.Spec.RuntimeClassName = &d.config.RuntimeClass
	}
	return pod
}

func scratch(name string) corev1.Volume {
	return corev1.Volume{Name: name, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}}
}

// helperPod is for a job of the driver's own. It goes where sandboxes go, as the same user, but has no container yet.
func (d *Driver) helperPod(meta metav1.ObjectMeta) (*corev1.Pod, error) {
	pod, err := d.examplePod()
	if err != nil {
		return nil, err
	}
	pod.Name = meta.Name
	delete(pod.Labels, workspaceLabel)
	maps.Copy(pod.Labels, meta.Labels)
	pod.Spec.Hostname, pod.Spec.ResourceClaims, pod.Spec.Resources, pod.Spec.ActiveDeadlineSeconds = "", nil, nil, nil
	pod.Spec.Volumes, pod.Spec.InitContainers, pod.Spec.Containers = nil, nil, nil
	pod.Spec.TerminationGracePeriodSeconds = new(int64(1))
	return pod, nil
}

// helper is a container for a helperPod.
func helper(name, image, supervisor string, step ...string) corev1.Container {
	c := container(name, image, supervisor, step...)
	c.Resources = corev1.ResourceRequirements{
		Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("10m"), corev1.ResourceMemory: resource.MustParse("16Mi")},
		Limits:   corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("500m"), corev1.ResourceMemory: resource.MustParse("64Mi")},
	}
	return c
}

// examplePod is what any sandbox's pod looks like.
func (d *Driver) examplePod() (*corev1.Pod, error) { return d.sandboxPod(examplePlan()) }

// named returns the container of that name, or nil.
func named(containers []corev1.Container, name string) *corev1.Container {
	if i := slices.IndexFunc(containers, func(c corev1.Container) bool { return c.Name == name }); i >= 0 {
		return &containers[i]
	}
	return nil
}
