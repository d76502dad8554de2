package kube

import (
	"context"
	"errors"
	"time"

	networkingv1 "k8s.io/api/networking/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/uuid"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// trialPatience ends the trial's supervisor if its caller is killed.
const trialPatience = time.Minute

// tryPods runs a driver as a gateway would: its probe of NetworkPolicy, and then one sandbox without a volume.
func tryPods(ctx context.Context, config Config, enforce bool, report checkup.Report) {
	d, err := New(ctx, config)
	if err != nil {
		report.Fail("pods", "%s", err)
		return
	}
	id := "trial-" + d.gateway
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*apiPatience)
		defer cancel()
		if err := errors.Join(d.Stop(ctx, id), d.Close(), d.discardPolicies(ctx)); err != nil {
			report.Warn("cleaning up", "%s; run `kubectl -n %s delete pods,networkpolicies -l %s`", said(err), config.Namespace, d.ours())
		}
	}()

	const check = "NetworkPolicy"
	unconfined := d.Confinement(ctx)
	switch {
	case config.AcceptUnconfined:
		report.Warn(check, "--kube-accept-unconfined turns its check off; where it is not enforced, sandboxes can bypass the gate")
	case unconfined == nil:
		report.Pass(check, "it is enforced, and no other policy lets sandboxes out")
	case enforce || fault.KindOf(unconfined) != fault.Denied:
		report.Fail(check, "%s", fault.Message(unconfined))
	default:
		report.Warn(check, "nothing can run in mode enforce, since %s", fault.Message(unconfined))
	}

	boot := protocol.Boot{User: "trial", Side: config.Ring.Side(id, store.PersonSide), OrphanTimeout: trialPatience}
	if err := d.Start(ctx, sandbox.Spec{ID: id, Hostname: "trial", Boot: boot, Confined: unconfined == nil, Trial: true}, func(string) {}); err != nil {
		report.Fail("sandbox", "%s", err)
	} else {
		report.Pass("sandbox", "one started from %s, and answered", config.Image)
	}
}

// discardPolicies follows Close. A gateway's Role cannot delete a policy, but it can give
// one an owner that does not exist, and then the cluster's garbage collector does.
func (d *Driver) discardPolicies(ctx context.Context) (err error) {
	for _, want := range d.wantedPolicies() {
		_, failure := call(ctx, "remove the NetworkPolicy "+want.Name, func(ctx context.Context) (*networkingv1.NetworkPolicy, error) {
			if err := d.api.policies.Delete(ctx, want.Name, metav1.DeleteOptions{}); !apierrors.IsForbidden(err) {
				return nil, err
			}
			policy, err := d.api.policies.Get(ctx, want.Name, metav1.GetOptions{})
			if err != nil {
				return nil, err
			}
			policy.OwnerReferences = []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: want.Name, UID: uuid.NewUUID()}}
			return d.api.policies.Update(ctx, policy, metav1.UpdateOptions{})
		})
		if !apierrors.IsNotFound(failure) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
