package kube

import (
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

// entryObjects takes words such as a=now, for the entry a with the hash now.
func entryObjects(words string) (metas []metav1.ObjectMeta) {
	for word := range strings.FieldsSeq(words) {
		name, hash, _ := strings.Cut(word, "=")
		metas = append(metas, metav1.ObjectMeta{Name: name, UID: types.UID(name), Labels: map[string]string{manifest.PoolLabel: hash}})
	}
	return metas
}

func TestPoolDiff(t *testing.T) {
	for name, c := range map[string]struct {
		claims, pods string
		changed      bool // this replica has just started, or learnt of another image
		first, later string
	}{
		"full":                  {claims: "a=now b=now", pods: "a b", first: "+0", later: "+0"},
		"one taken":             {claims: "a=now", pods: "a b", first: "+1", later: "pod b +1"},
		"one being made":        {claims: "a=now b=now", pods: "a", changed: true, first: "+0", later: "claim b +1"},
		"two refilled at once":  {claims: "c=now b=now a=now", pods: "a b c", first: "+0", later: "claim c +0"},
		"size lowered":          {claims: "c=now b=now a=now", pods: "a b c", changed: true, first: "claim c +0", later: "claim c +0"},
		"our image changed":     {claims: "a=old b=now", pods: "a b", changed: true, first: "claim a +1", later: "claim a +1"},
		"another replica's did": {claims: "a=new b=now", pods: "a b", first: "+0", later: "claim a +1"},
	} {
		var claims []*corev1.PersistentVolumeClaim
		for _, meta := range entryObjects(c.claims) {
			claims = append(claims, &corev1.PersistentVolumeClaim{ObjectMeta: meta})
		}
		var pods []*corev1.Pod
		for _, meta := range entryObjects(c.pods) {
			state := corev1.ContainerState{Running: new(corev1.ContainerStateRunning)}
			pods = append(pods, &corev1.Pod{ObjectMeta: meta, Status: corev1.PodStatus{PodIP: "192.0.2.1", ContainerStatuses: []corev1.ContainerStatus{{Name: manifest.MainContainer, State: state}}}})
		}
		controller := &poolController{deps: &deps{config: Config{WarmPool: 2}}}
		if !c.changed {
			controller.hash = "now"
		}
		began := time.Now()
		for i, want := range []string{c.first, c.later} {
			todo, got := controller.diff("now", pods, claims, began.Add(time.Duration(i)*poolGrace)), ""
			for _, claim := range todo.claims {
				got += "claim " + claim.Name + " "
			}
			for _, pod := range todo.pods {
				got += "pod " + pod.Name + " "
			}
			if got += fmt.Sprint("+", todo.missing); got != want {
				t.Errorf("%s, round %d: %s, not %s", name, i, got, want)
			}
		}
	}
}
