package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/postern-ssh/postern/sandbox"
)

const (
	// maxKubeName leaves room for the longest suffix within a label's 63 characters.
	maxKubeName    = 40
	maxPodTemplate = 256 << 10
	maxWarmPool    = 100
)

type kubeFlags struct {
	Kubeconfig    string `type:"path" placeholder:"FILE" help:"The kubeconfig file (default: the one that kubectl uses, else the pod's service account)."`
	KubeContext   string `placeholder:"NAME" help:"The context to use in the kubeconfig (default: its current context)."`
	KubeNamespace string `placeholder:"NAME" help:"The namespace for sandboxes (default: the context's or the pod's namespace)."`
	KubeName      string `default:"postern" help:"The prefix of every object's name. Gateways that share a namespace each need their own."`

	KubeImage           string   `placeholder:"IMAGE" help:"The workspace image: any image with a shell and git. Required unless --image is set."`
	KubeSupervisorImage string   `placeholder:"IMAGE" help:"Postern's own image, of the same release as the gateway. Required."`
	KubePullSecret      []string `placeholder:"NAME" help:"A Secret with registry credentials. Repeatable."`

	KubeStorageClass  string    `placeholder:"NAME" help:"The StorageClass of new volumes (default: the cluster's default class)."`
	KubeStorageSize   string    `default:"2Gi" help:"The size of new volumes."`
	KubeSnapshotClass string    `placeholder:"NAME" help:"A VolumeSnapshotClass, so that the cluster's storage makes snapshots (default: archives in the data folder)."`
	KubeRequests      resources `default:"cpu=100m,memory=256Mi" help:"The resource requests of each sandbox."`
	KubeLimits        resources `default:"cpu=2,memory=4Gi" help:"The resource limits of each sandbox."`
	KubeRuntimeClass  string    `placeholder:"NAME" help:"The RuntimeClass of sandboxes, such as gvisor or kata."`
	KubeConfigMap     string    `placeholder:"NAME" help:"A ConfigMap that every sandbox sees in /etc/postern/config."`
	KubeSecret        string    `placeholder:"NAME" help:"A Secret that every sandbox can read in /etc/postern/secret."`
	KubePodTemplate   string    `type:"path" placeholder:"FILE" help:"A pod template to merge into each sandbox's pod, for example to add tolerations or GPUs."`
	KubeMachines      bool      `help:"Give sandboxes sudo, a root file system that stays, and containers, in pods with hostUsers: false. Pod Security must allow that."`
	KubeWarmPool      int       `default:"0" placeholder:"N" help:"How many pods with volumes to keep ready for new workspaces."`

	KubeTransport        string        `enum:"auto,pod-ip,exec" default:"auto" help:"How the gateway connects to pods: ${enum}."`
	KubeAcceptUnconfined bool          `help:"Do not check that NetworkPolicy is enforced. Where it is not, sandboxes can bypass the gate."`
	KubeStartTimeout     time.Duration `default:"10m" help:"Timeout for a pod to start, including the image pull."`
	KubeStuckTimeout     time.Duration `default:"1m" help:"How long a start waits for a temporary problem to clear, such as full nodes."`
}

// check finds now what the cluster would refuse only at someone's first login.
func (f *kubeFlags) check() error {
	switch {
	case f.KubeImage == "":
		return errors.New("--driver kubernetes needs --kube-image: the workspaces' image, which can be any image with a shell and git")
	case f.KubeSupervisorImage == "":
		return errors.New("--driver kubernetes needs --kube-supervisor-image: the image that `make images` builds, in a registry that the cluster can pull from")
	case len(f.KubeName) > maxKubeName || validation.IsDNS1123Label(f.KubeName) != nil:
		return fmt.Errorf("--kube-name must be at most %d lower-case letters, digits and inner dashes", maxKubeName)
	case f.KubeNamespace != "" && validation.IsDNS1123Label(f.KubeNamespace) != nil:
		return errors.New("--kube-namespace takes the name of a namespace: at most 63 lower-case letters, digits and inner dashes")
	case f.KubeStartTimeout <= 0 || f.KubeStuckTimeout <= 0:
		return errors.New("--kube-start-timeout and --kube-stuck-timeout must be above zero")
	case f.KubeWarmPool < 0 || f.KubeWarmPool > maxWarmPool:
		return fmt.Errorf("--kube-warm-pool must be from 0 to %d", maxWarmPool)
	}
	for flag, image := range map[string]string{"--kube-image": f.KubeImage, "--kube-supervisor-image": f.KubeSupervisorImage} {
		if err := sandbox.CheckImage(image); err != nil {
			return fmt.Errorf("%s: %w", flag, err)
		}
	}
	for flag, names := range map[string][]string{
		"--kube-snapshot-class": {f.KubeSnapshotClass}, "--kube-pull-secret": f.KubePullSecret, "--kube-storage-class": {f.KubeStorageClass},
		"--kube-runtime-class": {f.KubeRuntimeClass}, "--kube-config-map": {f.KubeConfigMap}, "--kube-secret": {f.KubeSecret},
	} {
		if slices.ContainsFunc(names, func(name string) bool { return name != "" && validation.IsDNS1123Subdomain(name) != nil }) {
			return fmt.Errorf("%s takes the name of an object in the cluster: lower-case letters, digits, dashes and dots", flag)
		}
	}
	for name, limit := range f.KubeLimits {
		if request, ok := f.KubeRequests[name]; ok && request.Cmp(limit) > 0 {
			return fmt.Errorf("--kube-requests has %s=%s, above the %s of --kube-limits; lower the request or raise the limit", name, &request, &limit)
		}
	}
	for name, request := range f.KubeRequests {
		exact := isExtended(string(name)) || strings.HasPrefix(string(name), corev1.ResourceHugePagesPrefix)
		// A limit that the flag lacks may be in the template.
		if limit, ok := f.KubeLimits[name]; exact && request.Cmp(limit) != 0 && (ok || f.KubePodTemplate == "") {
			return fmt.Errorf("--kube-requests has %s=%s, which Kubernetes allows only with an equal limit; set it in --kube-limits only", name, &request)
		}
	}
	if memory, ok := f.KubeLimits[corev1.ResourceMemory]; ok && memory.Value() < 32<<20 {
		return errors.New("--kube-limits has less than 32Mi of memory, too little for a shell; give it with a unit, such as memory=4Gi")
	}
	return nil
}

func (f *kubeFlags) readPodTemplate() ([]byte, error) {
	if f.KubePodTemplate == "" {
		return nil, nil
	}
	file, err := os.Open(f.KubePodTemplate)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxPodTemplate+1))
	if len(text) > maxPodTemplate {
		return nil, fmt.Errorf("it is larger than %d KiB", maxPodTemplate>>10)
	}
	return text, err
}

// isExtended reports whether name is what Kubernetes calls an extended resource.
func isExtended(name string) bool {
	return strings.Contains(name, "/") && !strings.Contains(name, corev1.ResourceDefaultNamespacePrefix)
}

// resources is written as kubectl takes it: cpu=2,memory=4Gi.
type resources corev1.ResourceList

func (r *resources) UnmarshalText(text []byte) error {
	*r = resources{}
	for pair := range strings.FieldsFuncSeq(string(text), func(c rune) bool { return c == ',' || c == ' ' }) {
		name, amount, _ := strings.Cut(pair, "=")
		quantity, err := resource.ParseQuantity(amount)
		if err != nil || quantity.Sign() < 0 {
			return fmt.Errorf("%q is not a resource and an amount, such as cpu=500m or memory=4Gi", pair)
		}
		if !slices.Contains([]string{"cpu", "memory", "ephemeral-storage"}, name) && !strings.Contains(name, "/") && !strings.HasPrefix(name, corev1.ResourceHugePagesPrefix) {
			return fmt.Errorf("there is no resource %q; use cpu, memory, ephemeral-storage, or a vendor's name such as example.com/gpu", name)
		}
		if isExtended(name) && quantity.MilliValue()%1000 != 0 {
			return fmt.Errorf("%s must be a whole number, such as %[1]s=1", name)
		}
		(*r)[corev1.ResourceName(name)] = quantity
	}
	return nil
}
