package manifest

import (
	corev1 "k8s.io/api/core/v1"
)

// Without this annotation, the cluster autoscaler removes no node with a pod that has no controller.
const safeToEvict = "cluster-autoscaler.kubernetes.io/safe-to-evict"

// inUse asks Karpenter, the cluster autoscaler and the descheduler not to evict a pod.
func inUse() map[string]string {
	return map[string]string{"karpenter.sh/do-not-disrupt": "true", safeToEvict: "false", "descheduler.alpha.kubernetes.io/prefer-no-eviction": "true"}
}

// evictable is for a pod that the gateway replaces when it is gone, and that need not keep a node alive.
func evictable() map[string]string { return map[string]string{safeToEvict: "true"} }

// MarkInUse returns the changes that give a running pod a new sandbox's annotations about eviction,
// which the operator's template may have changed. A nil value removes its key.
func (b *Builder) MarkInUse(pod *corev1.Pod) (map[string]*string, error) {
	example, err := b.ExamplePod()
	if err != nil {
		return nil, err
	}
	changes := map[string]*string{}
	for key := range inUse() {
		want, wanted := example.Annotations[key]
		if have, has := pod.Annotations[key]; wanted && (!has || have != want) {
			changes[key] = &want
		} else if has && !wanted {
			changes[key] = nil
		}
	}
	return changes, nil
}
