package kube

import (
	"context"
	"errors"
	"time"

	"github.com/postern-ssh/postern/internal/checkup"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/kubeapi"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/store"
)

// trialOrphanTimeout ends the trial's supervisor if its caller is killed.
const trialOrphanTimeout = time.Minute

// checkPods runs a driver as a gateway would: its probe of NetworkPolicy, and then one sandbox without a volume.
func checkPods(ctx context.Context, config Config, enforce bool, report checkup.Report) {
	d, err := New(ctx, config)
	if err != nil {
		report.Fail("pods", "%s", err)
		return
	}
	id := "trial-" + d.deps.names.Gateway
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*kubeapi.RetryTimeout)
		defer cancel()
		if err := errors.Join(d.Stop(ctx, id), d.Close(), d.policies.discard(ctx)); err != nil {
			report.Warn("cleaning up", "%s; run `kubectl -n %s delete pods,networkpolicies -l %s`", kubeapi.Message(err), config.Namespace, d.deps.names.Selector())
		}
	}()

	const check = "NetworkPolicy"
	unconfined := d.Confinement(ctx)
	switch {
	case config.AcceptUnconfined:
		report.Warn(check, "--kube-accept-unconfined turns this check off; where it is not enforced, sandboxes can bypass the gate")
	case unconfined == nil:
		report.Pass(check, "it is enforced, and no other policy lets sandboxes out")
	case enforce || fault.KindOf(unconfined) != fault.Denied:
		report.Fail(check, "%s", fault.Message(unconfined))
	default:
		report.Warn(check, "nothing can run in mode enforce, since %s", fault.Message(unconfined))
	}

	boot := protocol.Boot{User: "trial", Side: config.Ring.Side(id, store.PersonSide), OrphanTimeout: trialOrphanTimeout}
	if err := d.Start(ctx, sandbox.Spec{ID: id, Hostname: "trial", Boot: boot, Confined: unconfined == nil, Trial: true}, func(string) {}); err != nil {
		report.Fail("sandbox", "%s", err)
	} else {
		report.Pass("sandbox", "a test sandbox started from %s, and answered", config.Image)
	}
}
