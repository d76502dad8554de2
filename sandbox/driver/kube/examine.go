package kube

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	utilversion "k8s.io/apimachinery/pkg/util/version"
	"k8s.io/apimachinery/pkg/version"
	"k8s.io/client-go/rest"

	"github.com/postern-ssh/postern/internal/checkup"
)

// leastVersion is also the chart's kubeVersion.
var leastVersion = utilversion.MajorMinor(1, 30)

// examiner has a Driver that is connected, and neither watches nor changes anything.
type examiner struct {
	*Driver
	report checkup.Report
}

// Examine reports whether the cluster can run sandboxes for whoever config's credentials name. config.Ring
// must be no gateway's, since Examine takes the objects with its id for its own. enforce is the gateway's default mode.
func Examine(ctx context.Context, config Config, enforce bool, report checkup.Report) {
	sound := true
	e := examiner{&Driver{config: config, gateway: config.Ring.ID()}, func(status checkup.Status, check, text string) {
		sound = sound && status != checkup.Failed
		report(status, check, text)
	}}
	if err := e.checkOverlay(); err != nil {
		report.Fail("flags", "--kube-pod-template: %s", err)
	} else if e.cluster(ctx) && e.namespace(ctx) {
		e.rights(ctx)
		e.storage(ctx)
		e.admission(ctx)
		e.references(ctx)
		if sound {
			tryPods(ctx, config, enforce, report)
		} else {
			report.Skip("pods", "none is started, for NetworkPolicy or the images, until the cluster's other checks pass")
		}
	}
}

// ask makes one request. Unlike a gateway, an operator would rather hear of a failure than wait it out.
func ask[T any](ctx context.Context, request *rest.Request) (answer T, err error) {
	result := request.SetHeader("Accept", "application/json").Timeout(requestTimeout).Do(ctx)
	if err := result.Error(); err != nil {
		return answer, err
	}
	body, _ := result.Raw()
	return answer, json.Unmarshal(body, &answer)
}

func (e examiner) at(path ...string) *rest.Request { return e.core.RESTClient().Get().AbsPath(path...) }

// said is the API server's own words, without the advice that call adds for users.
func said(err error) string {
	if status, ok := errors.AsType[*apierrors.StatusError](err); ok {
		return quote(status.ErrStatus.Message)
	}
	return quote(err.Error())
}

func (e examiner) cluster(ctx context.Context) bool {
	var info version.Info
	err := e.connect()
	if err == nil {
		info, err = ask[version.Info](ctx, e.at("/version"))
	}
	if err != nil {
		e.report.Fail("cluster", "cannot use the API server: %s. Check --kubeconfig and --kube-context, and that their credentials still hold", said(err))
		return false
	}
	e.report.Pass("cluster", "the API server answers")
	examineVersion(info.GitVersion, e.report)
	return true
}

func examineVersion(text string, report checkup.Report) {
	if found, err := utilversion.ParseGeneric(text); err != nil {
		report.Skip("version", "%s is no version that Postern knows", quote(text))
	} else if !found.AtLeast(leastVersion) {
		report.Fail("version", "Kubernetes %s is too old; upgrade to %s or later", quote(text), leastVersion)
	} else {
		report.Pass("version", "Kubernetes %s", quote(text))
	}
}

func (e examiner) namespace(ctx context.Context) bool {
	const check = "namespace"
	name := e.config.Namespace
	namespace, err := ask[corev1.Namespace](ctx, e.at("/api/v1/namespaces", name))
	switch {
	case apierrors.IsNotFound(err) || namespace.DeletionTimestamp != nil:
		e.report.Fail(check, "%s does not exist, or is being deleted; run `kubectl create namespace %[1]s`, or name another with --kube-namespace", name)
		return false
	case err != nil:
		e.report.Skip(check, "cannot read %s, nor need the gateway; the checks below show whether it can be used", name)
	case namespace.Labels[podSecurityLabel] != "restricted":
		e.report.Warn(check, "%s admits privileged pods, which whoever takes the gateway could start; run `kubectl label --overwrite namespace %[1]s %s=restricted`", name, podSecurityLabel)
	default:
		e.report.Pass(check, "%s, at Pod Security's restricted level", name)
	}
	return true
}

const podSecurityLabel = "pod-security.kubernetes.io/enforce"

var dryRun = metav1.CreateOptions{DryRun: []string{metav1.DryRunAll}}

// storage learns the default class from a dry run, which needs no right beyond the gateway's.
func (e examiner) storage(ctx context.Context) {
	const check, other = "storage class", "`kubectl get storageclass` lists those that --kube-storage-class can name"
	claim, err := call(ctx, "try a volume claim", func(ctx context.Context) (*corev1.PersistentVolumeClaim, error) {
		return e.api.claims.Create(ctx, e.newClaim(e.meta(e.name(e.gateway))), dryRun)
	})
	switch {
	case err != nil:
		e.report.Fail(check, "a workspace's volume claim would be refused: %s. Change that, or --kube-storage-size", said(err))
	case claim.Spec.StorageClassName == nil:
		e.report.Fail(check, "the cluster has no default; %s", other)
	default:
		e.exists(ctx, check, "/apis/storage.k8s.io/v1/storageclasses", *claim.Spec.StorageClassName, other)
	}
	if class := e.config.SnapshotClass; class != "" {
		e.exists(ctx, "snapshot class", "/apis/snapshot.storage.k8s.io/v1/volumesnapshotclasses", class, "install it with its CSI driver, or leave out --kube-snapshot-class")
	}
}

// admission has the API server judge a sandbox's pod, first without the runtime class, whose absence would hide the rest.
func (e examiner) admission(ctx context.Context) {
	pod, err := e.examplePod()
	if err != nil {
		return // Examine has reported it
	}
	try := func(class *string) error {
		pod.Name, pod.Spec.RuntimeClassName = e.name(e.gateway), class
		_, err := call(ctx, "try a pod", func(ctx context.Context) (*corev1.Pod, error) { return e.api.pods.Create(ctx, pod, dryRun) })
		return err
	}
	class := pod.Spec.RuntimeClassName
	if class != nil {
		if err = try(class); err != nil && strings.Contains(said(err), "RuntimeClass") {
			e.report.Fail("runtime class", "%s. `kubectl get runtimeclass` lists those that --kube-runtime-class can name", said(err))
			class = nil
		} else if err == nil {
			e.report.Pass("runtime class", "%s", *class)
		}
	}
	if class == nil {
		err = try(nil)
	}
	switch {
	case err == nil:
		e.report.Pass("Pod Security", "it and the namespace's quotas admit a sandbox's pod")
	case strings.Contains(said(err), "PodSecurity"):
		e.report.Fail("Pod Security", "%s. Take that out of --kube-pod-template", said(err))
	default:
		e.report.Fail("admission", "a sandbox's pod would be refused: %s. Change that, or --kube-requests, --kube-limits or --kube-pod-template", said(err))
	}
}

// references checks what each pod names. Where the caller may not read them, the trial pod still shows whether they serve.
func (e examiner) references(ctx context.Context) {
	here := "/api/v1/namespaces/" + e.config.Namespace
	for _, name := range e.config.PullSecrets {
		const check, remedy = "pull secret", "make it in this namespace with `kubectl create secret docker-registry`"
		secret, err := ask[struct{ Type corev1.SecretType }](ctx, e.at(here, "secrets", name))
		if err == nil && secret.Type != corev1.SecretTypeDockerConfigJson && secret.Type != corev1.SecretTypeDockercfg {
			e.report.Fail(check, "%s has the type %s, which the kubelet ignores; %s", name, quote(string(secret.Type)), remedy)
		} else {
			e.found(check, name, remedy, err)
		}
	}
	if name := e.config.Secret; name != "" {
		e.exists(ctx, "shared Secret", here+"/secrets", name, "make it in this namespace, or leave out --kube-secret")
	}
	if name := e.config.ConfigMap; name != "" {
		e.exists(ctx, "ConfigMap", here+"/configmaps", name, "make it in this namespace, or leave out --kube-config-map")
	}
}

func (e examiner) exists(ctx context.Context, check, collection, name, remedy string) {
	_, err := ask[struct{}](ctx, e.at(collection, name))
	e.found(check, name, remedy, err)
}

func (e examiner) found(check, name, remedy string, err error) {
	switch {
	case err == nil:
		e.report.Pass(check, "%s", name)
	case apierrors.IsNotFound(err):
		e.report.Fail(check, "%s does not exist; %s", name, remedy)
	case apierrors.IsForbidden(err):
		e.report.Skip(check, "cannot read %s, nor need the gateway; to check it, run doctor with an admin's kubeconfig", name)
	default:
		e.report.Fail(check, "cannot read %s: %s. Try again", name, said(err))
	}
}
