package kube

import (
	"context"
	"errors"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
)

func TestNothingRunsAfterStop(t *testing.T) {
	w, ended := newWorkers(), false
	w.start(func(ctx context.Context) { <-ctx.Done(); ended = true })
	if w.stop(); !ended {
		t.Error("stop returned before a worker had ended")
	}
	if w.start(func(context.Context) {}) {
		t.Error("a worker started after stop")
	}
	// A wake that races Close must not be taken for confined, nor wait for a probe that never runs.
	c := &confinement{deps: &deps{workers: w}}
	if err := c.await(t.Context()).err; !errors.Is(err, context.Canceled) {
		t.Errorf("confinement after stop gave %v", err)
	}
}

func TestAnOldPodDoesNotDeleteItsSuccessorsRoute(t *testing.T) {
	pod := func(uid types.UID) *corev1.Pod {
		return &corev1.Pod{ObjectMeta: metav1.ObjectMeta{UID: uid, Labels: map[string]string{manifest.WorkspaceLabel: "id"}}}
	}
	routes := &routeTable{byID: map[string]*route{"id": {pod: pod("new")}}}
	if routes.deleteFor(pod("old")); routes.get("id") == nil {
		t.Error("the new pod has lost its route")
	}
	if routes.deleteFor(pod("new")); routes.get("id") != nil {
		t.Error("a deleted pod still has a route")
	}
}
