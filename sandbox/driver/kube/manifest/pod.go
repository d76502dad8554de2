package manifest

import (
	"slices"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// The containers of a sandbox's pod, in the order that they run.
const (
	ConfineContainer = "postern-confine" // of the gateway's image, and only in a pod whose Plan has a ProbeTarget
	InstallContainer = "install"         // of the gateway's image
	PrepareContainer = "prepare"         // of the workspace's, whose /etc it has to read
	MainContainer    = "sandbox"
)

const (
	dataVolume = "postern-data"
	runVolume  = "postern-run"
	binVolume  = "postern-bin"
	etcVolume  = "postern-etc"
	rootVolume = "postern-root"
	// sharedVolume starts the names of the next two.
	sharedVolume = "postern-shared-"

	// Where Builder.ConfigMap and Builder.Secret appear.
	sharedConfigDir = "/etc/postern/config"
	sharedSecretDir = "/etc/postern/secret"

	userID = 1000
	// graceSeconds is well above the time that the supervisor gives processes to save their state.
	graceSeconds = 10
)

// Builder has the operator's settings. kube.Config describes them.
type Builder struct {
	Names Names

	Image, SupervisorImage string
	PullSecrets            []string
	StorageClass           string
	StorageSize            resource.Quantity
	Resources              corev1.ResourceRequirements
	RuntimeClass           string
	ConfigMap, Secret      string
	Overlay                []byte
	StartTimeout           time.Duration
	Machines               bool

	// OpenShift gives all pods of a namespace one SELinux level, and refuses any other.
	OpenShift bool
}

// Claim returns a volume claim for a workspace or a pool entry.
func (b *Builder) Claim(meta metav1.ObjectMeta) *corev1.PersistentVolumeClaim {
	claim := &corev1.PersistentVolumeClaim{ObjectMeta: meta}
	claim.Spec.AccessModes = []corev1.PersistentVolumeAccessMode{corev1.ReadWriteOnce}
	claim.Spec.Resources.Requests = corev1.ResourceList{corev1.ResourceStorage: b.StorageSize}
	if b.StorageClass != "" {
		claim.Spec.StorageClassName = &b.StorageClass
	}
	return claim
}

// StepCommand runs one of the supervisor's subcommands for pods.
func StepCommand(supervisor string, step ...string) []string {
	return append([]string{supervisor, "pod"}, step...)
}

// newContainer runs one of the supervisor's steps, with what Pod Security's restricted level asks.
func newContainer(name, image, supervisor string, step ...string) corev1.Container {
	return corev1.Container{
		Name: name, Image: image, Command: StepCommand(supervisor, step...),
		WorkingDir:               "/", // our uid may have no access to the image's own
		TerminationMessagePolicy: corev1.TerminationMessageFallbackToLogsOnError,
		SecurityContext: &corev1.SecurityContext{
			AllowPrivilegeEscalation: new(false),
			Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}},
		},
	}
}

// basePod has what all our pods share, and no container. volume is its claim's name, or else its own.
func (b *Builder) basePod(meta metav1.ObjectMeta, volume string) *corev1.Pod {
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
	if !b.OpenShift {
		pod.Spec.SecurityContext.SELinuxOptions = &corev1.SELinuxOptions{Level: b.seLinuxLevel(volume)}
	}
	for _, name := range b.PullSecrets {
		pod.Spec.ImagePullSecrets = append(pod.Spec.ImagePullSecrets, corev1.LocalObjectReference{Name: name})
	}
	if b.RuntimeClass != "" {
		pod.Spec.RuntimeClassName = &b.RuntimeClass
	}
	return pod
}

func emptyDir(name string) corev1.Volume {
	return corev1.Volume{Name: name, VolumeSource: corev1.VolumeSource{EmptyDir: &corev1.EmptyDirVolumeSource{}}}
}

// Container returns the container of that name, or nil.
func Container(containers []corev1.Container, name string) *corev1.Container {
	if i := slices.IndexFunc(containers, func(c corev1.Container) bool { return c.Name == name }); i >= 0 {
		return &containers[i]
	}
	return nil
}
