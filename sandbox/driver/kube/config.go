// Package kube is the driver that runs each sandbox as a pod, on one PersistentVolumeClaim for each workspace.
//
// Driver only passes calls on to its parts: volumes, sandboxes, confinement, warmPool, imagePuller and snapshots.
// The subpackages hold no state of a sandbox: manifest builds objects, podstatus reads their status, and kubeapi makes requests.
package kube

import (
	"crypto/sha256"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// Transport is how links reach a pod.
type Transport string

// The transports.
const (
	Auto  Transport = "auto"
	PodIP Transport = "pod-ip"
	Exec  Transport = "exec"
)

// Config sets up the driver.
type Config struct {
	Cluster
	// Ring's id identifies this gateway's objects, and Name starts their names.
	Ring *keys.Ring
	Name string
	// Replica is any text that distinguishes this process from others with the same Ring, and is the same after its restart.
	Replica string

	Image, SupervisorImage string
	PullSecrets            []string
	StorageClass           string // empty for the cluster's default
	StorageSize            resource.Quantity
	SnapshotClass          string // a VolumeSnapshotClass; empty for none
	Resources              corev1.ResourceRequirements
	RuntimeClass           string
	// Machines gives each sandbox root and a layer, in a pod with a user namespace of its own.
	Machines bool
	// ConfigMap and Secret, if set, are mounted in every sandbox.
	ConfigMap, Secret string
	// Overlay is a pod template in YAML, merged over the driver's own.
	Overlay []byte

	// WarmPool is how many pods with volumes KeepPool holds ready.
	WarmPool int

	Transport Transport
	// AcceptUnconfined turns off every check that NetworkPolicy is enforced.
	AcceptUnconfined bool
	// StartTimeout bounds a start. StuckTimeout bounds the part of it in which Kubernetes reports a problem that may clear.
	StartTimeout, StuckTimeout time.Duration
	Log                        *slog.Logger
}

func (c Config) builder() *manifest.Builder {
	return &manifest.Builder{
		Names: manifest.Names{Prefix: c.Name, Gateway: c.Ring.ID(), Replica: fmt.Sprintf("%.8x", sha256.Sum256([]byte(c.Replica)))},
		Image: c.Image, SupervisorImage: c.SupervisorImage, PullSecrets: c.PullSecrets,
		StorageClass: c.StorageClass, StorageSize: c.StorageSize, Resources: c.Resources, RuntimeClass: c.RuntimeClass,
		ConfigMap: c.ConfigMap, Secret: c.Secret, Overlay: c.Overlay, StartTimeout: c.StartTimeout, Machines: c.Machines,
	}
}

// Cluster is where sandboxes run.
type Cluster struct {
	REST      *rest.Config
	Namespace string
	// GatewayNamespace is that of the gateway's own pod, if it runs in one.
	GatewayNamespace string
}

// FindCluster looks where kubectl would, and then for a pod's service account. Any argument may be empty.
func FindCluster(kubeconfig, context, namespace string) (cluster Cluster, err error) {
	rules := clientcmd.NewDefaultClientConfigLoadingRules()
	rules.ExplicitPath = kubeconfig
	overrides := &clientcmd.ConfigOverrides{CurrentContext: context}
	overrides.Context.Namespace = namespace
	loader := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(rules, overrides)
	if cluster.REST, err = loader.ClientConfig(); err == nil {
		cluster.Namespace, _, err = loader.Namespace()
	}
	if clientcmd.IsEmptyConfig(err) {
		return cluster, fmt.Errorf("no cluster is configured, and the gateway is not in a pod; name a kubeconfig with --kubeconfig or %s", clientcmd.RecommendedConfigPathEnvVar)
	} else if err != nil {
		return cluster, fmt.Errorf("cannot use the kubeconfig: %w; check --kubeconfig and --kube-context", err)
	}
	own, _ := os.ReadFile("/var/run/secrets/kubernetes.io/serviceaccount/namespace")
	cluster.GatewayNamespace = strings.TrimSpace(string(own))
	return cluster, nil
}
