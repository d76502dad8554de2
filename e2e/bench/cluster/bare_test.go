package cluster

import (
	"net"
	"strconv"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coreclient "k8s.io/client-go/kubernetes/typed/core/v1"

	"github.com/postern-ssh/postern/e2e/rig"
	"github.com/postern-ssh/postern/sandbox/driver/kube"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

// bare is the baseline: a pod with a claim, one container that only listens, and no init container or NetworkPolicy.
type bare struct {
	b    *testing.B
	ns   *rig.Namespace
	pods coreclient.PodInterface
}

const bareName = "bare"

// newBare starts the pod once, so that its claim is bound.
func newBare(b *testing.B) bare {
	ns := rig.NewNamespace(b)
	ns.Apply("{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: " + bareName + "}, spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 2Gi}}}}")
	rig.Eventually(b, "the namespace accepts pods", func() bool { return ns.Kubectl("get", "serviceaccount", "default").Status == 0 })
	cluster, err := kube.FindCluster("", "", ns.Name)
	rig.Check(b, err)
	core, err := coreclient.NewForConfig(cluster.REST)
	rig.Check(b, err)
	p := bare{b, ns, core.Pods(ns.Name)}
	p.start()
	return p
}

// start times the pod from the request for it to its first connection, and removes it.
func (p bare) start() time.Duration {
	ctx := p.b.Context()
	changes, err := p.pods.Watch(ctx, metav1.ListOptions{TimeoutSeconds: new(int64(rig.Timeout.Seconds()))})
	rig.Check(p.b, err)
	defer changes.Stop()
	began := time.Now()
	pod, err := p.pods.Create(ctx, barePod(), metav1.CreateOptions{})
	rig.Check(p.b, err)
	for pod.Status.PodIP == "" {
		var ok bool
		if pod, ok = (<-changes.ResultChan()).Object.(*corev1.Pod); !ok {
			p.b.Fatal("the bare pod got no address")
		}
	}
	for {
		conn, err := net.DialTimeout("tcp", net.JoinHostPort(pod.Status.PodIP, strconv.Itoa(podproto.LinkPort)), time.Second)
		if took := time.Since(began); err == nil {
			rig.Check(p.b, conn.Close())
			p.ns.Kubectl("delete", "pod", bareName).OK()
			return took
		} else if took > rig.Timeout {
			p.b.Fatal(err)
		}
		time.Sleep(time.Millisecond)
	}
}

func barePod() *corev1.Pod {
	return &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Name: bareName}, Spec: corev1.PodSpec{
		RestartPolicy: corev1.RestartPolicyNever, AutomountServiceAccountToken: new(false), TerminationGracePeriodSeconds: new(int64(1)),
		SecurityContext: &corev1.PodSecurityContext{RunAsNonRoot: new(true), RunAsUser: new(int64(1000)), SeccompProfile: &corev1.SeccompProfile{Type: corev1.SeccompProfileTypeRuntimeDefault}},
		Volumes:         []corev1.Volume{{Name: "data", VolumeSource: corev1.VolumeSource{PersistentVolumeClaim: &corev1.PersistentVolumeClaimVolumeSource{ClaimName: bareName}}}},
		Containers: []corev1.Container{{
			Name: "main", Image: rig.SupervisorImage(), Command: []string{podproto.ImagePath, "pod", podproto.ProbeTarget, "0"},
			VolumeMounts:    []corev1.VolumeMount{{Name: "data", MountPath: "/data"}},
			Resources:       corev1.ResourceRequirements{Requests: corev1.ResourceList{corev1.ResourceCPU: resource.MustParse(cpuRequest)}},
			SecurityContext: &corev1.SecurityContext{AllowPrivilegeEscalation: new(false), Capabilities: &corev1.Capabilities{Drop: []corev1.Capability{"ALL"}}},
		}},
	}}
}
