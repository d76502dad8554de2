package kube

import (
	"context"
	"fmt"
	"path"
	"sync"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/rand"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

const daemonSetKind = "DaemonSet"

// Image implements sandbox.Images.
func (d *Driver) Image() string { return d.config.Image }

// Pull implements sandbox.Images. A DaemonSet finds the nodes that sandboxes may
// run on, where listing them would take a right beyond the namespace.
func (d *Driver) Pull(ctx context.Context, image string, progress func(string)) (nodes int, err error) {
	ctx, cancel := d.withStartTimeout(ctx)
	defer cancel()
	set, err := d.pullSet(image)
	if err != nil {
		return 0, err
	}
	w, leave := d.hub.join(set.Name)
	defer leave()
	api := d.apps.DaemonSets(d.config.Namespace)
	sets := newMirror(d, "daemonsets", new(appsv1.DaemonSet), api, d.ours(), func(set *appsv1.DaemonSet) { d.hub.wake(set.Name, nil) })
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel()
	watching.Go(func() { sets.run(ctx) })
	if err := awaitSync(ctx, sets); err != nil {
		return 0, err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), apiPatience)
		defer cancel()
		d.removePulls(ctx, pullLabel+"="+set.Name)
	}()
	if _, err := create(ctx, api, daemonSetKind, set); err != nil {
		return 0, err
	}

	tell := newNarrator(progress)
	var patience stuckTimer
	for {
		var worst obstacle
		if current, ok := sets.get(set.Name); ok && current.Status.ObservedGeneration > 0 {
			want := int(current.Status.DesiredNumberScheduled)
			if nodes, worst = d.surveyPull(current, tell); want == 0 {
				return 0, fault.New(fault.Unavailable, "no node matches the sandboxes' node selector and tolerations; check --kube-pod-template, or add such a node")
			} else if nodes >= want {
				return nodes, nil
			}
		}
		if worst.outlook == hopeless {
			return 0, worst.cause
		}
		select {
		case <-w.changed:
		case <-patience.runsOut(worst, d.config.StuckTimeout):
			return 0, worst.cause
		case <-ctx.Done():
			if timedOut(ctx) && worst.cause != nil {
				return 0, worst.cause
			}
			return 0, context.Cause(ctx)
		}
	}
}

// surveyPull counts the nodes that have the image, and finds the worst obstacle on the others.
func (d *Driver) surveyPull(set *appsv1.DaemonSet, tell *narrator) (nodes int, worst obstacle) {
	pods := 0
	for _, pod := range d.pods.all() {
		if !metav1.IsControlledBy(pod, set) {
			continue
		}
		pods++
		s := d.sight(pod)
		tell.events(s.events)
		if stateOf(pod, mainContainer).Running != nil {
			nodes++
			tell.line("the image is on the node " + quote(pod.Spec.NodeName))
		} else if o := s.obstacle(); o.cause != nil && o.outlook >= worst.outlook {
			worst = o
		}
	}
	for _, event := range d.events.about(set) {
		if event.Reason == "FailedCreate" && pods < int(set.Status.DesiredNumberScheduled) && worst.outlook < stuck {
			worst = blocked(stuck, "the cluster refuses the pods that pull the image: %s. Remove that obstacle, and try again", quote(event.Message))
		}
	}
	return nodes, worst
}

// pullSet runs only the supervisor in the image, and under the sandboxes' policy.
func (d *Driver) pullSet(image string) (*appsv1.DaemonSet, error) {
	name := d.name("pull-" + rand.String(5))
	meta := d.meta(name, roleLabel, sandboxRole, jobLabel, pullJob, pullLabel, name, replicaLabel, d.replica)
	example, err := d.examplePod()
	if err != nil {
		return nil, err
	}
	pod, err := d.helperPod(meta)
	if err != nil {
		return nil, err
	}
	install := helper(installContainer, d.config.SupervisorImage, inpod.ImagePath, inpod.Copy)
	main := helper(mainContainer, image, protocol.SupervisorPath, inpod.Witness, "0")
	main.ImagePullPolicy = named(example.Spec.Containers, mainContainer).ImagePullPolicy
	install.VolumeMounts = []corev1.VolumeMount{{Name: binVolume, MountPath: path.Dir(protocol.SupervisorPath)}}
	main.VolumeMounts = install.VolumeMounts
	pod.Spec.InitContainers, pod.Spec.Containers, pod.Spec.Volumes = []corev1.Container{install}, []corev1.Container{main}, []corev1.Volume{scratch(binVolume)}
	pod.Name, pod.Spec.RestartPolicy = "", corev1.RestartPolicyAlways
	return &appsv1.DaemonSet{ObjectMeta: meta, Spec: appsv1.DaemonSetSpec{
		Selector: &metav1.LabelSelector{MatchLabels: meta.Labels},
		Template: corev1.PodTemplateSpec{ObjectMeta: pod.ObjectMeta, Spec: pod.Spec},
	}}, nil
}

// removePulls deletes those of our DaemonSets that match selector. What it misses, the next start removes.
func (d *Driver) removePulls(ctx context.Context, selector string) {
	_, err := call(ctx, "delete DaemonSets", func(ctx context.Context) (struct{}, error) {
		options := metav1.ListOptions{LabelSelector: fmt.Sprint(d.ours(), ",", selector)}
		return struct{}{}, d.apps.DaemonSets(d.config.Namespace).DeleteCollection(ctx, metav1.DeleteOptions{}, options)
	})
	if err != nil {
		d.config.Log.Warn("cannot clear up after image pull", "error", err)
	}
}
