package kube

import (
	"context"
	"strings"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
)

var dryRun = metav1.CreateOptions{DryRun: []string{metav1.DryRunAll}}

// testName is that of the objects in dry runs.
func (c *checker) testName() string { return c.build.Names.For(c.build.Names.Gateway) }

// storage learns the default class from a dry run, which needs no permission beyond the gateway's.
func (c *checker) storage(ctx context.Context) {
	const check, other = "storage class", "`kubectl get storageclass` lists the classes that --kube-storage-class can name"
	claim, err := kubeapi.Call(ctx, "try a volume claim", func(ctx context.Context) (*corev1.PersistentVolumeClaim, error) {
		return c.api.Claims.Create(ctx, c.build.Claim(c.build.Names.Meta(c.testName())), dryRun)
	})
	switch {
	case err != nil:
		c.report.Fail(check, "a workspace's volume claim would be refused: %s. Fix that, or change --kube-storage-size", kubeapi.Message(err))
	case claim.Spec.StorageClassName == nil:
		c.report.Fail(check, "the cluster has no default; %s", other)
	default:
		c.exists(ctx, check, "/apis/storage.k8s.io/v1/storageclasses", *claim.Spec.StorageClassName, other)
	}
	if class := c.config.SnapshotClass; class != "" {
		c.exists(ctx, "snapshot class", "/apis/snapshot.storage.k8s.io/v1/volumesnapshotclasses", class, "install it with its CSI driver, or leave out --kube-snapshot-class")
	}
}

// admission has the API server validate a sandbox's pod, first without the runtime class, whose absence would hide the rest.
func (c *checker) admission(ctx context.Context) {
	pod, err := c.build.ExamplePod()
	if err != nil {
		return // Check has reported it
	}
	try := func(class *string) error {
		pod.Name, pod.Spec.RuntimeClassName = c.testName(), class
		_, err := kubeapi.Call(ctx, "try a pod", func(ctx context.Context) (*corev1.Pod, error) { return c.api.Pods.Create(ctx, pod, dryRun) })
		return err
	}
	class := pod.Spec.RuntimeClassName
	if class != nil {
		if err = try(class); err != nil && strings.Contains(kubeapi.Message(err), "RuntimeClass") {
			c.report.Fail("runtime class", "%s. `kubectl get runtimeclass` lists the classes that --kube-runtime-class can name", kubeapi.Message(err))
			class = nil
		} else if err == nil {
			c.report.Pass("runtime class", "%s", *class)
		}
	}
	if class == nil {
		err = try(nil)
	}
	switch {
	case err == nil:
		c.report.Pass("Pod Security", "Pod Security and the namespace's quotas allow a sandbox's pod")
	case strings.Contains(kubeapi.Message(err), "PodSecurity"):
		c.report.Fail("Pod Security", "%s. Remove that from --kube-pod-template", kubeapi.Message(err))
	default:
		c.report.Fail("admission", "a sandbox's pod would be refused: %s. Fix that, or change --kube-requests, --kube-limits or --kube-pod-template", kubeapi.Message(err))
	}
}

// references checks what each pod names. Where the caller may not read them, the trial pod still shows whether they work.
func (c *checker) references(ctx context.Context) {
	here := "/api/v1/namespaces/" + c.config.Namespace
	for _, name := range c.config.PullSecrets {
		const check, fix = "pull secret", "create it in this namespace with `kubectl create secret docker-registry`"
		secret, err := ask[struct{ Type corev1.SecretType }](ctx, c.at(here, "secrets", name))
		if err == nil && secret.Type != corev1.SecretTypeDockerConfigJson && secret.Type != corev1.SecretTypeDockercfg {
			c.report.Fail(check, "%s has the type %s, which the kubelet ignores; %s", name, kubeapi.Quote(string(secret.Type)), fix)
		} else {
			c.found(check, name, fix, err)
		}
	}
	if name := c.config.Secret; name != "" {
		c.exists(ctx, "shared Secret", here+"/secrets", name, "create it in this namespace, or leave out --kube-secret")
	}
	if name := c.config.ConfigMap; name != "" {
		c.exists(ctx, "ConfigMap", here+"/configmaps", name, "create it in this namespace, or leave out --kube-config-map")
	}
}

func (c *checker) exists(ctx context.Context, check, collection, name, fix string) {
	_, err := ask[struct{}](ctx, c.at(collection, name))
	c.found(check, name, fix, err)
}

func (c *checker) found(check, name, fix string, err error) {
	switch {
	case err == nil:
		c.report.Pass(check, "%s", name)
	case apierrors.IsNotFound(err):
		c.report.Fail(check, "%s does not exist; %s", name, fix)
	case apierrors.IsForbidden(err):
		c.report.Skip(check, "cannot read %s; the gateway does not need that permission. To check it, run doctor with an admin's kubeconfig", name)
	default:
		c.report.Fail(check, "cannot read %s: %s. Try again", name, kubeapi.Message(err))
	}
}
