package kube

import (
	"context"
	"encoding/json"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	utilversion "k8s.io/apimachinery/pkg/util/version"
	"k8s.io/apimachinery/pkg/version"
	"k8s.io/client-go/rest"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// minVersion is also the chart's kubeVersion.
var minVersion = utilversion.MajorMinor(1, 30)

// checker makes the checks of `postern doctor` that change nothing in the cluster.
type checker struct {
	config Config
	build  *manifest.Builder
	api    *kubeapi.Client // nil until the first check has connected
	report checkup.Report
}

// Check reports whether the cluster can run sandboxes for whoever config's credentials name. config.Ring
// must not be a gateway's, since Check treats the objects with its id as its own. enforce is the gateway's default mode.
func Check(ctx context.Context, config Config, enforce bool, report checkup.Report) {
	passed := true
	c := &checker{config: config, build: config.builder(), report: func(status checkup.Status, check, text string) {
		passed = passed && status != checkup.Failed
		report(status, check, text)
	}}
	if _, err := c.build.CheckOverlay(); err != nil {
		report.Fail("flags", "--kube-pod-template: %s", err)
	} else if c.cluster(ctx) && c.namespace(ctx) {
		c.permissions(ctx)
		c.storage(ctx)
		c.admission(ctx)
		c.references(ctx)
		if passed {
			checkPods(ctx, config, enforce, report)
		} else {
			report.Skip("pods", "no test pod is started, for NetworkPolicy or the images, until the checks above pass")
		}
	}
}

// ask makes one request. It does not retry, so that the operator sees a failure at once.
func ask[T any](ctx context.Context, request *rest.Request) (answer T, err error) {
	result := request.SetHeader("Accept", "application/json").Timeout(kubeapi.RequestTimeout).Do(ctx)
	if err := result.Error(); err != nil {
		return answer, err
	}
	body, _ := result.Raw()
	return answer, json.Unmarshal(body, &answer)
}

func (c *checker) at(path ...string) *rest.Request { return c.api.REST.Get().AbsPath(path...) }

func (c *checker) cluster(ctx context.Context) bool {
	var info version.Info
	api, err := kubeapi.NewClient(c.config.REST, c.config.Namespace)
	if err == nil {
		c.api = api
		info, err = ask[version.Info](ctx, c.at("/version"))
	}
	if err == nil {
		c.build.OpenShift, err = api.IsOpenShift(ctx)
	}
	if err != nil {
		c.report.Fail("cluster", "cannot use the API server: %s. Check --kubeconfig and --kube-context, and that their credentials are still valid", kubeapi.Message(err))
		return false
	}
	c.report.Pass("cluster", "the API server answers")
	checkVersion(info.GitVersion, c.report)
	return true
}

func checkVersion(text string, report checkup.Report) {
	if found, err := utilversion.ParseGeneric(text); err != nil {
		report.Skip("version", "cannot parse the version %s", kubeapi.Quote(text))
	} else if !found.AtLeast(minVersion) {
		report.Fail("version", "Kubernetes %s is too old; upgrade to %s or later", kubeapi.Quote(text), minVersion)
	} else {
		report.Pass("version", "Kubernetes %s", kubeapi.Quote(text))
	}
}

func (c *checker) namespace(ctx context.Context) bool {
	const check = "namespace"
	name := c.config.Namespace
	namespace, err := ask[corev1.Namespace](ctx, c.at("/api/v1/namespaces", name))
	switch {
	case apierrors.IsNotFound(err) || namespace.DeletionTimestamp != nil:
		c.report.Fail(check, "%s does not exist, or is being deleted; run `kubectl create namespace %[1]s`, or name another with --kube-namespace", name)
		return false
	case err != nil:
		c.report.Skip(check, "cannot read %s; the gateway does not need that permission, and the checks below show whether it can use the namespace", name)
	case c.config.Machines && (namespace.Labels[podSecurityLabel] == "restricted" || namespace.Labels[podSecurityLabel] == "baseline"):
		c.report.Fail(check, "Pod Security in %s refuses the pods of --kube-machines; %s", name, machinesAdvice(name))
	case c.config.Machines && namespace.Labels[machinesLabel] != "true":
		c.report.Warn(check, "%s allows privileged pods, which an attacker who controls the gateway could start; %s", name, machinesAdvice(name))
	case c.config.Machines:
		c.report.Pass(check, "%s, labelled for the admission policy postern-machines", name)
	case namespace.Labels[podSecurityLabel] != "restricted":
		c.report.Warn(check, "%s allows privileged pods, which an attacker who controls the gateway could start; run `kubectl label --overwrite namespace %[1]s %s=restricted`", name, podSecurityLabel)
	default:
		c.report.Pass(check, "%s, at Pod Security's restricted level", name)
	}
	return true
}

const podSecurityLabel, machinesLabel = "pod-security.kubernetes.io/enforce", "postern/machines"

func machinesAdvice(namespace string) string {
	return "run `kubectl apply -f deploy/machines-admission.yaml`, and then `kubectl label --overwrite namespace " + namespace + " " + machinesLabel + "=true " + podSecurityLabel + "=privileged`"
}
