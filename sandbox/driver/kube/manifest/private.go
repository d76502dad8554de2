package manifest

import (
	"slices"
	"strings"

	corev1 "k8s.io/api/core/v1"

	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// runFrom has c start the supervisor in dir, which its image cannot cover.
func runFrom(c *corev1.Container, dir podproto.PrivateDir) {
	c.Command[0] = dir.Supervisor()
	// First, so that its mount point is never made in a volume that an image has linked to /, where another pod could see it.
	c.VolumeMounts = slices.Insert(c.VolumeMounts, 0, corev1.VolumeMount{Name: binVolume, MountPath: string(dir), ReadOnly: true})
}

// distrustImage keeps the workspace's image from replacing the supervisor, and from reaching the rest of the volume.
func distrustImage(pod *corev1.Pod, p Plan) {
	prepare := Container(pod.Spec.InitContainers, PrepareContainer)
	// An older supervisor image uses the known paths. It can do without the volume, except in the pool, where that is empty.
	for _, mount := range prepare.VolumeMounts {
		if mount.MountPath == podproto.VolumeDir {
			mount.MountPath = p.PrivateDir.Volume()
			prepare.VolumeMounts = append(prepare.VolumeMounts, mount)
		}
	}
	if p.PoolHash == "" {
		prepare.VolumeMounts = slices.DeleteFunc(prepare.VolumeMounts, func(m corev1.VolumeMount) bool { return m.MountPath == podproto.VolumeDir })
	}
	prepare.VolumeMounts = append(prepare.VolumeMounts, corev1.VolumeMount{Name: etcVolume, MountPath: p.PrivateDir.Etc()})
	if p.RepoImage {
		prepare.Command = append(prepare.Command, podproto.Untrusted)
	}
	runFrom(prepare, p.PrivateDir)

	main := Container(pod.Spec.Containers, MainContainer)
	var checked []string
	for _, mount := range main.VolumeMounts {
		if mount.Name == dataVolume || mount.Name == runVolume {
			checked = append(checked, mount.MountPath)
		}
	}
	main.Env = append(main.Env, corev1.EnvVar{Name: podproto.MountsVariable, Value: strings.Join(checked, ":")})
	runFrom(main, p.PrivateDir)
}
