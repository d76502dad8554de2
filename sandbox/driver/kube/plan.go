package kube

import (
	"cmp"
	"path"
	"slices"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

// plan says which pod to make.
type plan struct {
	sandbox.Spec
	name, claim, ticket string
	// pool is the shape of a spare, which has no id and no user.
	pool string
	// kit is the folder that the pod starts from if fromKit is set, and else the one that it saves, if any.
	kit     string
	fromKit bool
	// witness, if set, must be out of reach before any other container starts.
	witness string
}

func examplePlan() plan {
	const example = "example"
	return plan{Spec: sandbox.Spec{ID: example, Hostname: example, Boot: protocol.Boot{User: example}}, name: example, claim: example, ticket: example, kit: example}
}

func (d *Driver) sandboxPod(p plan) (*corev1.Pod, error) {
	pod, err := d.overlaid(d.ownPod(p))
	if err != nil {
		return nil, err
	}
	if volume, agent := p.Volume(); agent {
		d.placeBeside(pod, volume)
	}
	if p.witness != "" {
		confineFirst(pod, p.witness)
	}
	if p.fromKit {
		useKit(pod, p.kit)
	}
	return pod, nil
}

// ownPod is a sandbox's pod before the operator's template.
func (d *Driver) ownPod(p plan) *corev1.Pod {
	image, binDir, spare := cmp.Or(p.Image, d.config.Image), path.Dir(protocol.SupervisorPath), p.pool != ""
	meta := d.meta(p.name, workspaceLabel, p.ID, roleLabel, sandboxRole)
	install := container(installContainer, d.config.SupervisorImage, inpod.ImagePath, inpod.Install)
	prepare := container(prepareContainer, image, protocol.SupervisorPath, inpod.Prepare, p.Boot.User, p.kit)
	main := container(mainContainer, image, protocol.SupervisorPath, inpod.Await, d.config.StartTimeout.String())
	home := corev1.VolumeMount{Name: dataVolume, MountPath: protocol.Home(p.Boot.User), SubPath: inpod.HomeFolder}
	switch _, agent := p.Volume(); {
	case spare:
		meta, main = d.meta(p.name, poolLabel, p.pool, roleLabel, sandboxRole), container(mainContainer, image, protocol.SupervisorPath, inpod.Spare)
		home.MountPath, home.SubPath = path.Clean(protocol.Home("")), inpod.HomesFolder
	case agent:
		home.SubPath = inpod.AgentHomeFolder
	default:
		install.Command = append(install.Command, p.Boot.User)
	}
	pod := d.basePod(meta)
	pod.Spec.Hostname = p.Hostname
	pod.Spec.HostAliases = []corev1.HostAlias{{IP: protocol.InferenceIP, Hostnames: []string{protocol.InferenceHost}}}

	data, run := scratch(dataVolume), scratch(runVolume)
	if !p.Trial {
		data.VolumeSource = corev1.VolumeSource{PersistentVolumeClaim: &corev1.PersistentVolumeClaimVolumeSource{ClaimName: p.claim}}
	}
	run.EmptyDir.Medium, run.EmptyDir.SizeLimit = corev1.StorageMediumMemory, new(resource.MustParse("8Mi"))
	pod.Spec.Volumes = []corev1.Volume{data, run, scratch(binVolume), scratch(etcVolume)}

	whole, bin := corev1.VolumeMount{Name: dataVolume, MountPath: inpod.VolumeDir}, corev1.VolumeMount{Name: binVolume, MountPath: binDir, ReadOnly: true}
	install.VolumeMounts = []corev1.VolumeMount{whole, {Name: binVolume, MountPath: binDir}}
	if spare || p.kit != "" {
		prepare.VolumeMounts = []corev1.VolumeMount{whole}
	}
	// The supervisor is mounted after the volume, so that no link in the image can put the user's files over it.
	prepare.VolumeMounts = append(prepare.VolumeMounts, corev1.VolumeMount{Name: etcVolume, MountPath: inpod.EtcDir}, bin)
	main.Env = []corev1.EnvVar{{Name: inpod.TicketVariable, ValueFrom: &corev1.EnvVarSource{
		SecretKeyRef: &corev1.SecretKeySelector{LocalObjectReference: corev1.LocalObjectReference{Name: p.ticket}, Key: ticketKey},
	}}}
	main.VolumeMounts = []corev1.VolumeMount{
		{Name: dataVolume, MountPath: protocol.CheckoutDir, SubPath: inpod.CheckoutFolder},
		home,
		{Name: runVolume, MountPath: protocol.RunDir},
		bin,
		// A spare's supervisor has yet to add the user.
		{Name: etcVolume, MountPath: "/etc/passwd", SubPath: inpod.PasswdFile, ReadOnly: !spare},
		{Name: etcVolume, MountPath: "/etc/group", SubPath: inpod.GroupFile, ReadOnly: !spare},
		{Name: etcVolume, MountPath: "/tmp", SubPath: inpod.TempFolder},
		// First in the folder, so that the image's own scripts add to its PATH.
		{Name: etcVolume, MountPath: "/etc/profile.d/00-00-postern.sh", SubPath: inpod.ProfileFile, ReadOnly: true},
	}
	share := func(dir string, source corev1.VolumeSource) {
		volume := "postern-shared-" + path.Base(dir)
		pod.Spec.Volumes = append(pod.Spec.Volumes, corev1.Volume{Name: volume, VolumeSource: source})
		main.VolumeMounts = append(main.VolumeMounts, corev1.VolumeMount{Name: volume, MountPath: dir, ReadOnly: true})
	}
	if d.config.ConfigMap != "" {
		share(sharedConfigDir, corev1.VolumeSource{ConfigMap: &corev1.ConfigMapVolumeSource{LocalObjectReference: corev1.LocalObjectReference{Name: d.config.ConfigMap}}})
	}
	if d.config.Secret != "" {
		share(sharedSecretDir, corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: d.config.Secret}})
	}
	// A quota wants figures for init containers too. These cost nothing, since a pod is charged its largest.
	install.Resources, prepare.Resources, main.Resources = d.config.Resources, d.config.Resources, d.config.Resources
	pod.Spec.InitContainers, pod.Spec.Containers = []corev1.Container{install, prepare}, []corev1.Container{main}
	return pod
}

// confineFirst has the pod wait for its NetworkPolicy in the gateway's image. No mount is safe in another: the runtime
// follows the image's links, and adds its VOLUMEs by the depth of their paths, so one of them can always come last.
func confineFirst(pod *corev1.Pod, witness string) {
	// A copy has whatever the template adds for the cluster's admission rules.
	confine := named(pod.Spec.InitContainers, installContainer).DeepCopy()
	confine.Name, confine.Command, confine.VolumeMounts = confineContainer, stepCommand(inpod.ImagePath, inpod.Blocked, witness), nil
	pod.Spec.InitContainers = slices.Insert(pod.Spec.InitContainers, 0, *confine)
}

// placeBeside sends an agent side's pod to the person side's node, the only one where it can share the
// volume. Being a pod of its own, it is added without a restart, and shares no loopback with the person.
func (d *Driver) placeBeside(pod *corev1.Pod, workspace string) {
	pod.Spec.Affinity = &corev1.Affinity{PodAffinity: &corev1.PodAffinity{RequiredDuringSchedulingIgnoredDuringExecution: []corev1.PodAffinityTerm{{
		LabelSelector: &metav1.LabelSelector{MatchLabels: map[string]string{gatewayLabel: d.gateway, workspaceLabel: workspace}},
		TopologyKey:   corev1.LabelHostname,
	}}}}
	pod.Spec.TopologySpreadConstraints = nil
}
