package manifest

import (
	"cmp"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// TicketKey is the key in a pod's Secret that holds its ticket.
const TicketKey = "ticket"

// Plan says which sandbox pod to build.
type Plan struct {
	sandbox.Spec
	Name, Claim, TicketSecret string
	PrivateDir                podproto.PrivateDir
	// PoolHash is set for a pool entry, which has no id and no user.
	PoolHash string
	// InitCache is the folder that the pod starts from if FromInitCache is set, and otherwise the one that it saves, if any.
	InitCache     string
	FromInitCache bool
	// ProbeTarget, if set, is an address that must be unreachable before any other container starts.
	ProbeTarget string
	// LayerReset is podproto.Machine's RESET.
	LayerReset string
}

func examplePlan() Plan {
	const example = "example"
	return Plan{Spec: sandbox.Spec{ID: example, Hostname: example, Boot: protocol.Boot{User: example}}, Name: example, Claim: example, TicketSecret: example, InitCache: example, PrivateDir: "/" + example}
}

// ExamplePod is what any sandbox's pod looks like.
func (b *Builder) ExamplePod() (*corev1.Pod, error) { return b.SandboxPod(examplePlan()) }

// SandboxPod builds the pod, with the operator's template merged in.
func (b *Builder) SandboxPod(p Plan) (*corev1.Pod, error) {
	pod, err := b.applyOverlay(b.ownPod(p))
	if err != nil {
		return nil, err
	}
	inheritLevel(&pod.Spec)
	if !b.Machines {
		distrustImage(pod, p)
	} else if err := b.makeMachine(pod, p); err != nil {
		return nil, err
	}
	if volume, agent := p.Volume(); agent {
		b.placeBeside(pod, volume)
	}
	if p.ProbeTarget != "" {
		confineFirst(pod, p.ProbeTarget)
	}
	if p.FromInitCache {
		useInitCache(pod, p.InitCache)
	}
	return pod, nil
}

// ownPod is a sandbox's pod before the operator's template.
func (b *Builder) ownPod(p Plan) *corev1.Pod {
	image, binDir, pooled := cmp.Or(p.Image, b.Image), path.Dir(protocol.SupervisorPath), p.PoolHash != ""
	meta := b.Names.Meta(p.Name, WorkspaceLabel, p.ID, RoleLabel, SandboxRole)
	install := newContainer(InstallContainer, b.SupervisorImage, podproto.ImagePath, podproto.Install)
	prepare := newContainer(PrepareContainer, image, protocol.SupervisorPath, podproto.Prepare, p.Boot.User, p.InitCache)
	main := newContainer(MainContainer, image, protocol.SupervisorPath, podproto.Await, b.StartTimeout.String())
	home := corev1.VolumeMount{Name: dataVolume, MountPath: protocol.Home(p.Boot.User), SubPath: podproto.HomeFolder}
	switch _, agent := p.Volume(); {
	case pooled:
		meta, main = b.Names.Meta(p.Name, PoolLabel, p.PoolHash, RoleLabel, SandboxRole), newContainer(MainContainer, image, protocol.SupervisorPath, podproto.AwaitInPool)
		home.MountPath, home.SubPath = path.Clean(protocol.Home("")), podproto.HomesFolder
	case agent:
		home.SubPath = podproto.AgentHomeFolder
	default:
		install.Command = append(install.Command, p.Boot.User)
	}
	if meta.Annotations = inUse(); pooled {
		meta.Annotations = evictable()
	}
	pod := b.basePod(meta, cmp.Or(p.Claim, p.Name))
	pod.Spec.Hostname = p.Hostname
	pod.Spec.HostAliases = []corev1.HostAlias{{IP: protocol.InferenceIP, Hostnames: []string{protocol.InferenceHost}}}

	data, run := emptyDir(dataVolume), emptyDir(runVolume)
	if !p.Trial {
		data.VolumeSource = corev1.VolumeSource{PersistentVolumeClaim: &corev1.PersistentVolumeClaimVolumeSource{ClaimName: p.Claim}}
	}
	run.EmptyDir.Medium, run.EmptyDir.SizeLimit = corev1.StorageMediumMemory, new(resource.MustParse("8Mi"))
	pod.Spec.Volumes = []corev1.Volume{data, run, emptyDir(binVolume), emptyDir(etcVolume), emptyDir(rootVolume)}

	whole, bin := corev1.VolumeMount{Name: dataVolume, MountPath: podproto.VolumeDir}, corev1.VolumeMount{Name: binVolume, MountPath: binDir, ReadOnly: true}
	install.VolumeMounts = []corev1.VolumeMount{whole, {Name: binVolume, MountPath: binDir}}
	if pooled || p.InitCache != "" {
		prepare.VolumeMounts = []corev1.VolumeMount{whole}
	}
	prepare.VolumeMounts = append(prepare.VolumeMounts, corev1.VolumeMount{Name: etcVolume, MountPath: podproto.EtcDir})
	main.Env = []corev1.EnvVar{{Name: podproto.TicketVariable, ValueFrom: &corev1.EnvVarSource{
		SecretKeyRef: &corev1.SecretKeySelector{LocalObjectReference: corev1.LocalObjectReference{Name: p.TicketSecret}, Key: TicketKey},
	}}}
	main.VolumeMounts = []corev1.VolumeMount{
		{Name: dataVolume, MountPath: protocol.CheckoutDir, SubPath: podproto.CheckoutFolder},
		home,
		{Name: rootVolume, MountPath: podproto.RootDir},
		{Name: runVolume, MountPath: protocol.RunDir},
		bin,
		// A pool entry's supervisor adds the user later.
		{Name: etcVolume, MountPath: "/etc/passwd", SubPath: podproto.PasswdFile, ReadOnly: !pooled},
		{Name: etcVolume, MountPath: "/etc/group", SubPath: podproto.GroupFile, ReadOnly: !pooled},
		{Name: etcVolume, MountPath: "/tmp", SubPath: podproto.TempFolder},
		// First in the folder, so that the image's own scripts add to its PATH.
		{Name: etcVolume, MountPath: "/etc/profile.d/00-00-postern.sh", SubPath: podproto.ProfileFile, ReadOnly: true},
	}
	share := func(dir string, source corev1.VolumeSource) {
		volume := sharedVolume + path.Base(dir)
		pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: volume, VolumeSource: source})
		main.VolumeMounts = append(main.VolumeMounts, corev1.VolumeMount{Name: volume, MountPath: dir, ReadOnly: true})
	}
	if b.ConfigMap != "" {
		share(sharedConfigDir, corev1.VolumeSource{ConfigMap: &corev1.ConfigMapVolumeSource{LocalObjectReference: corev1.LocalObjectReference{Name: b.ConfigMap}}})
	}
	if b.Secret != "" {
		share(sharedSecretDir, corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: b.Secret}})
	}
	// A quota needs resources for init containers too. These cost nothing, since a pod is charged its largest.
	install.Resources, prepare.Resources, main.Resources = b.Resources, b.Resources, b.Resources
	pod.Spec.InitContainers, pod.Spec.Containers = []corev1.Container{install, prepare}, []corev1.Container{main}
	return pod
}

// confineFirst has the pod wait for its NetworkPolicy in the gateway's image, before a container of any other starts.
func confineFirst(pod *corev1.Pod, probeTarget string) {
	// A copy has whatever the template adds for the cluster's admission rules.
	confine := Container(pod.Spec.InitContainers, InstallContainer).DeepCopy()
	confine.Name, confine.Command, confine.VolumeMounts = ConfineContainer, StepCommand(podproto.ImagePath, podproto.ProbeBlocked, probeTarget), nil
	pod.Spec.InitContainers = slices.Insert(pod.Spec.InitContainers, 0, *confine)
}

// placeBeside sends an agent side's pod to the person side's node, the only one where it can share the
// volume. Being a pod of its own, it is added without a restart, and shares no loopback with the person.
func (b *Builder) placeBeside(pod *corev1.Pod, workspace string) {
	pod.Spec.Affinity = &corev1.Affinity{PodAffinity: &corev1.PodAffinity{RequiredDuringSchedulingIgnoredDuringExecution: []corev1.PodAffinityTerm{{
		LabelSelector: &metav1.LabelSelector{MatchLabels: map[string]string{GatewayLabel: b.Names.Gateway, WorkspaceLabel: workspace}},
		TopologyKey:   corev1.LabelHostname,
	}}}}
	pod.Spec.TopologySpreadConstraints = nil
}

// useInitCache replaces the init containers and their volumes with mounts of the init cache.
func useInitCache(pod *corev1.Pod, folder string) {
	spec, main := &pod.Spec, Container(pod.Spec.Containers, MainContainer)
	spec.InitContainers = slices.DeleteFunc(spec.InitContainers, func(c corev1.Container) bool { return c.Name == InstallContainer || c.Name == PrepareContainer })
	spec.Volumes = slices.DeleteFunc(spec.Volumes, func(v corev1.Volume) bool { return v.Name == binVolume || v.Name == etcVolume })
	main.VolumeMounts = slices.DeleteFunc(main.VolumeMounts, func(m corev1.VolumeMount) bool { return m.Name == etcVolume && m.SubPath == podproto.TempFolder })
	for i := range main.VolumeMounts {
		mount := &main.VolumeMounts[i]
		if mount.Name == binVolume {
			mount.SubPath = podproto.InitCacheBinFolder
		} else if mount.Name != etcVolume {
			continue
		}
		mount.Name, mount.SubPath, mount.ReadOnly = dataVolume, path.Join(podproto.InitCacheFolder, folder, mount.SubPath), true
	}
}

// TicketSecret returns the name of the Secret with the pod's ticket.
func TicketSecret(pod *corev1.Pod) string {
	if main := Container(pod.Spec.Containers, MainContainer); main != nil {
		for _, variable := range main.Env {
			if from := variable.ValueFrom; variable.Name == podproto.TicketVariable && from != nil && from.SecretKeyRef != nil {
				return from.SecretKeyRef.Name
			}
		}
	}
	return ""
}
