package manifest

import (
	"maps"
	"path"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// helperPod is for a job of the driver's own. It goes where sandboxes go, as the same user, but may be evicted and has no container yet.
func (b *Builder) helperPod(meta metav1.ObjectMeta) (*corev1.Pod, error) {
	plan := examplePlan()
	plan.Name, plan.Claim = PodName(meta.Name), ""
	pod, err := b.SandboxPod(plan)
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(pod.Annotations, func(key, _ string) bool { return inUse()[key] != "" })
	metav1.SetMetaDataAnnotation(&pod.ObjectMeta, safeToEvict, "true")
	delete(pod.Labels, WorkspaceLabel)
	maps.Copy(pod.Labels, meta.Labels)
	pod.Spec.Hostname, pod.Spec.ResourceClaims, pod.Spec.Resources, pod.Spec.ActiveDeadlineSeconds = "", nil, nil, nil
	pod.Spec.Volumes, pod.Spec.InitContainers, pod.Spec.Containers = nil, nil, nil
	pod.Spec.TerminationGracePeriodSeconds = new(int64(1))
	return pod, nil
}

// helperContainer is a container for a helperPod.
func helperContainer(name, image, supervisor string, step ...string) corev1.Container {
	c := newContainer(name, image, supervisor, step...)
	c.Resources = corev1.ResourceRequirements{
		Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("10m"), corev1.ResourceMemory: resource.MustParse("16Mi")},
		Limits:   corev1.ResourceList{corev1.ResourceCPU: resource.MustParse("500m"), corev1.ResourceMemory: resource.MustParse("64Mi")},
	}
	return c
}

// ProbeContainer runs a step of the NetworkPolicy probe.
func (b *Builder) ProbeContainer(name string, step ...string) []corev1.Container {
	return []corev1.Container{helperContainer(name, b.SupervisorImage, podproto.ImagePath, step...)}
}

// ProbePod is a pod of the NetworkPolicy probe. Its name has kind in it.
func (b *Builder) ProbePod(kind string, initContainers, containers []corev1.Container) (*corev1.Pod, error) {
	pod, err := b.helperPod(b.Names.Meta(b.Names.For(kind+"-"+rand.String(5)), RoleLabel, probeRole, JobLabel, ProbeJob, ReplicaLabel, b.Names.Replica))
	if err != nil {
		return nil, err
	}
	pod.Spec.InitContainers, pod.Spec.Containers = initContainers, containers
	return pod, nil
}

// PullDaemonSet has each node pull image. Its pods run only the supervisor, under the sandboxes' policy.
func (b *Builder) PullDaemonSet(image string) (*appsv1.DaemonSet, error) {
	name := b.Names.For("pull-" + rand.String(5))
	meta := b.Names.Meta(name, RoleLabel, SandboxRole, JobLabel, PullJob, PullLabel, name, ReplicaLabel, b.Names.Replica)
	example, err := b.ExamplePod()
	if err != nil {
		return nil, err
	}
	pod, err := b.helperPod(meta)
	if err != nil {
		return nil, err
	}
	install := helperContainer(InstallContainer, b.SupervisorImage, podproto.ImagePath, podproto.Copy)
	main := helperContainer(MainContainer, image, protocol.SupervisorPath, podproto.ProbeTarget, "0")
	main.ImagePullPolicy = Container(example.Spec.Containers, MainContainer).ImagePullPolicy
	install.VolumeMounts = []corev1.VolumeMount{{Name: binVolume, MountPath: path.Dir(protocol.SupervisorPath)}}
	runFrom(&main, podproto.NewPrivateDir())
	pod.Spec.InitContainers, pod.Spec.Containers, pod.Spec.Volumes = []corev1.Container{install}, []corev1.Container{main}, []corev1.Volume{emptyDir(binVolume)}
	pod.Name, pod.Spec.RestartPolicy = "", corev1.RestartPolicyAlways
	return &appsv1.DaemonSet{ObjectMeta: meta, Spec: appsv1.DaemonSetSpec{
		Selector: &metav1.LabelSelector{MatchLabels: meta.Labels},
		Template: corev1.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec},
	}}, nil
}
