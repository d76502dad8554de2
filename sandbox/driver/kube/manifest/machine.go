package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// defaultTempBytes is the size of a machine's /tmp in a pod without a memory limit. With one, it is half of that.
const defaultTempBytes = 2 << 30

// machineCapabilities count only within the pod's user namespace. They are for mounts, for a
// nested user namespace, and for the overlay, which changes files with the rights of whoever mounted it.
var machineCapabilities = []corev1.Capability{
	"SYS_ADMIN", "SETUID", "SETGID", "SETFCAP", "KILL", "CHOWN", "DAC_OVERRIDE", "DAC_READ_SEARCH", "FOWNER", "FSETID",
}

// makeMachine has the pod start a machine. It comes after the operator's template, which therefore cannot take the user namespace away.
//
// Nothing of the image runs in the container itself, and all that the container uses is under names that no image knows.
func (b *Builder) makeMachine(pod *corev1.Pod, p Plan) error {
	spec, main := &pod.Spec, Container(pod.Spec.Containers, MainContainer)
	if isSet(spec.HostUsers) || spec.HostIPC {
		return errors.New("it sets hostUsers or hostIPC, and a machine needs namespaces of its own; remove that, or turn --kube-machines off")
	} else if s := spec.SecurityContext; s == nil || s.RunAsUser == nil || *s.RunAsUser != userID {
		return fmt.Errorf("it changes runAsUser, and a machine's user is always %d; remove that, or turn --kube-machines off", userID)
	}
	spec.HostUsers = new(false)
	spec.InitContainers = slices.DeleteFunc(spec.InitContainers, func(c corev1.Container) bool { return c.Name == PrepareContainer })

	mounts := []corev1.VolumeMount{{Name: dataVolume, MountPath: p.PrivateDir.Volume()}, {Name: rootVolume, MountPath: p.PrivateDir.Machine()}}
	var shared []string
	own := Container(b.ownPod(p).Spec.Containers, MainContainer).VolumeMounts
	for _, mount := range main.VolumeMounts {
		replaced := func(o corev1.VolumeMount) bool {
			return o.Name == mount.Name && o.MountPath == mount.MountPath && !strings.HasPrefix(o.Name, sharedVolume)
		}
		if !slices.ContainsFunc(own, replaced) {
			shared = append(shared, mount.MountPath)
			mount.MountPath = p.PrivateDir.MachineMount(mount.MountPath)
			mounts = append(mounts, mount)
		}
	}
	main.VolumeMounts = mounts
	main.Env = append(main.Env, corev1.EnvVar{Name: podproto.MountsVariable, Value: strings.Join(shared, ":")})

	timeout, side := b.StartTimeout.String(), podproto.PersonSide
	if _, agent := p.Volume(); agent {
		side = podproto.AgentSide
	} else if p.PoolHash != "" {
		timeout = "0"
	}
	temp := cmp.Or(main.Resources.Limits.Memory().Value()/2, defaultTempBytes)
	main.Command = StepCommand("", podproto.Machine, timeout, side, fmt.Sprint(temp), p.LayerReset)
	runFrom(main, p.PrivateDir)

	template := cmp.Or(main.SecurityContext, new(corev1.SecurityContext))
	main.SecurityContext = &corev1.SecurityContext{
		RunAsNonRoot: new(false), RunAsUser: new(int64(0)), RunAsGroup: new(int64(0)),
		Privileged:               new(false),
		AllowPrivilegeEscalation: new(true), // for sudo
		Capabilities:             &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}, Add: machineCapabilities},
		ProcMount:                new(corev1.UnmaskedProcMount), // or the kernel would let the machine mount no /proc
		// The runtimes' own profiles refuse pivot_root and mounts. The machine gets Postern's seccomp filter.
		SeccompProfile:  cmp.Or(template.SeccompProfile, &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeUnconfined}),
		AppArmorProfile: cmp.Or(template.AppArmorProfile, &corev1.AppArmorProfile{Type: corev1.AppArmorProfileTypeUnconfined}),
		SELinuxOptions:  template.SELinuxOptions, ReadOnlyRootFilesystem: template.ReadOnlyRootFilesystem,
	}
	return nil
}

// IsMachine reports whether pod starts a machine.
func IsMachine(pod *corev1.Pod) bool {
	main := Container(pod.Spec.Containers, MainContainer)
	return main != nil && len(main.Command) > 2 && main.Command[2] == podproto.Machine
}

// LacksUserNamespace is true of a machine's pod that an API server without the feature, or a webhook, has left as the node's root.
func LacksUserNamespace(pod *corev1.Pod) bool {
	return IsMachine(pod) && (pod.Spec.HostUsers == nil || *pod.Spec.HostUsers)
}
