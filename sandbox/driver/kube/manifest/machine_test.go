package manifest

import (
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
)

func TestMachinesPodsAreRootOnlyInAUserNamespace(t *testing.T) {
	b := withOverlay("spec: {containers: [{name: sandbox, securityContext: {privileged: true}, volumeMounts: [{name: own, mountPath: /own}]}]}")
	b.Machines, b.Secret = true, "shared"
	for kind, pod := range everyKind(t, b) {
		spec := pod.Spec
		if spec.HostUsers == nil || *spec.HostUsers || spec.HostNetwork || spec.HostPID || spec.HostIPC || LacksUserNamespace(pod) ||
			slices.ContainsFunc(spec.Volumes, func(v corev1.Volume) bool { return v.HostPath != nil }) {
			t.Errorf("%s: it has something of the node: %+v", kind, spec)
		}
		for _, c := range slices.Concat(spec.InitContainers, spec.Containers) {
			machine := IsMachine(pod) && c.Name == MainContainer
			if isSet(c.SecurityContext.Privileged) || (c.SecurityContext.RunAsUser != nil) != machine {
				t.Errorf("%s, %s: %+v", kind, c.Name, c.SecurityContext)
			}
			if machine && slices.ContainsFunc(c.VolumeMounts, func(m corev1.VolumeMount) bool { return !strings.HasPrefix(m.MountPath, c.VolumeMounts[0].MountPath) }) {
				t.Errorf("%s: an image can know the place of one of %+v", kind, c.VolumeMounts)
			}
			if machine && c.Env[len(c.Env)-1].Value != "/own:/etc/postern/secret" {
				t.Errorf("%s: the machine gets %+v", kind, c.Env)
			}
		}
		if pod.Spec.HostUsers = nil; LacksUserNamespace(pod) != (pod.Labels[JobLabel] == "") {
			t.Errorf("%s: without hostUsers, LacksUserNamespace is %v", kind, LacksUserNamespace(pod))
		}
	}
}

func TestTemplatesThatMachinesRefuse(t *testing.T) {
	for template, want := range map[string]string{"spec: {hostUsers: true}": "hostUsers", "spec: {hostIPC: true}": "hostIPC", "spec: {securityContext: {runAsUser: 5}}": "runAsUser"} {
		b := withOverlay(template)
		b.Machines = true
		if _, err := b.CheckOverlay(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", template, err)
		}
	}
}
