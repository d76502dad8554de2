package manifest

import (
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
)

func withOverlay(overlay string) *Builder {
	return &Builder{Names: Names{Prefix: "postern", Gateway: "g"}, Image: "workspace", SupervisorImage: "postern", Overlay: []byte(overlay)}
}

func TestOverlayMerges(t *testing.T) {
	b := withOverlay(`
spec:
  nodeSelector: {pool: gpu}
  containers:
    - {name: sandbox, imagePullPolicy: Always, resources: {limits: {example.com/gpu: 1}}}
    - {name: sidecar, image: other}`)
	pod, err := b.ExamplePod()
	if err != nil {
		t.Fatal(err)
	}
	main := Container(pod.Spec.Containers, MainContainer)
	if len(main.Resources.Limits) != 1 || len(main.VolumeMounts) == 0 || len(pod.Spec.Containers) != 2 || Container(pod.Spec.InitContainers, PrepareContainer).ImagePullPolicy != corev1.PullAlways {
		t.Errorf("the sandbox's pod is %+v", pod.Spec)
	}
	// A probe must go where sandboxes go, without taking a GPU.
	helper, err := b.helperPod(b.Names.Meta("probe", RoleLabel, probeRole))
	if err != nil || helper.Spec.NodeSelector["pool"] != "gpu" || len(helper.Spec.Containers) != 0 || helper.Labels[WorkspaceLabel] != "" {
		t.Errorf("the helper's pod is %+v, %v", helper, err)
	}
}

func TestOverlayRefusals(t *testing.T) {
	for overlay, want := range map[string]string{
		"":                                "",
		"# nothing yet":                   "",
		"{}":                              "",
		"spec: [":                         "line 1",
		"- spec":                          "pod template",
		"kind: Pod":                       `unknown field "kind"`,
		"tolerations: []":                 `unknown field "tolerations"`,
		"spec: {toleration: []}":          `unknown field "spec.toleration"`,
		"spec: {hostnetwork: true}":       "unknown field",
		"spec: {hostNetwork: true}":       "hostNetwork",
		"spec: {hostPID: true}":           "process 1",
		"spec: {restartPolicy: Always}":   "restartPolicy",
		"spec: {containers: null}":        "what the container sandbox runs",
		"spec: {initContainers: null}":    "what the container install runs",
		"metadata: {name: mine}":          "name",
		"metadata: {labels: null}":        "labels",
		"metadata: {labels: {team: red}}": "",
		"metadata: {labels: {postern/role: probe}}":                                                     "labels",
		"metadata: {labels: {postern/job: probe}}":                                                      "labels",
		"spec: {shareProcessNamespace: true}":                                                           "process 1",
		"spec: {automountServiceAccountToken: true}":                                                    "token",
		"spec: {automountServiceAccountToken: null}":                                                    "token",
		"spec: {containers: [{name: main, env: []}]}":                                                   "name it sandbox",
		"spec: {containers: [{name: sandbox, image: other}]}":                                           "--kube-image",
		"spec: {containers: [{name: sandbox, securityContext: {runAsUser: 5}}]}":                        "spec.securityContext.runAsUser",
		"spec: {volumes: [{name: t, projected: {sources: [{serviceAccountToken: {path: t}}]}}]}":        "token",
		"spec: {containers: [{name: sandbox, env: [{name: POSTERN_TICKET, valueFrom: null}]}]}":         "POSTERN_TICKET",
		"spec: {containers: [{name: x, image: x, volumeMounts: [{name: postern-run, mountPath: /k}]}]}": "supervisor's own",
		"spec: {initContainers: [{name: prepare}, {name: install}]}":                                    "list `- name: install`",
		"spec: {initContainers: [{name: install}, {name: prepare, env: [{name: A}]}]}":                  "",
	} {
		if _, err := withOverlay(overlay).CheckOverlay(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", overlay, err, want)
		}
	}
}

func TestOverlayDecidesOnTheInitCache(t *testing.T) {
	for overlay, want := range map[string]Traits{
		"": {InitCache: true},
		"spec: {initContainers: [{name: own, image: x}], containers: [{name: sandbox, volumeMounts: [{name: own, mountPath: /own}]}]}": {InitCache: true},
		"spec: {containers: [{name: sandbox}, {name: own, image: x}]}":                                                                 {Sidecars: true},
		"spec: {containers: [{name: sandbox, securityContext: {readOnlyRootFilesystem: true}}]}":                                       {},
		"spec: {containers: [{name: sandbox, volumeMounts: [{name: postern-data, mountPath: /all}]}]}":                                 {},
		"spec: {containers: [{name: sandbox, volumeMounts: [{mountPath: /workspace, subPath: null}]}]}":                                {},
		"spec: {containers: [{name: sandbox, volumeMounts: [{mountPath: /.postern/bin, readOnly: false}]}]}":                           {},
		"spec: {initContainers: [{name: own, image: x, volumeMounts: [{name: postern-data, mountPath: /all}]}]}":                       {},
	} {
		if got, err := withOverlay(overlay).CheckOverlay(); err != nil || got != want {
			t.Errorf("%q gave %+v, %v", overlay, got, err)
		}
	}
}
