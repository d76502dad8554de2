package kube

import (
	"context"
	"encoding/json"
	"errors"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/supervisor/inpod"
)

const (
	ticketKey       = "ticket"
	handoverTimeout = reachTimeout + inpod.PolicyPatience
)

// ticketName is that of the Secret with the pod's ticket.
func ticketName(pod *corev1.Pod) string {
	if main := named(pod.Spec.Containers, mainContainer); main != nil {
		for _, variable := range main.Env {
			if from := variable.ValueFrom; variable.Name == inpod.TicketVariable && from != nil && from.SecretKeyRef != nil {
				return from.SecretKeyRef.Name
			}
		}
	}
	return ""
}

// ticket is derived, so that a replica can take a pod that another has put in the warm pool.
func (d *Driver) ticket(pod *corev1.Pod) keys.Side {
	return d.config.Ring.Side(ticketName(pod), ticketKey)
}

// giveTicket makes the Secret, which the kubelet waits for. The pod owns it, so the cluster removes it however the pod ends.
func (d *Driver) giveTicket(ctx context.Context, pod *corev1.Pod) error {
	record, err := json.Marshal(d.ticket(pod))
	if err != nil {
		return err
	}
	secret := &corev1.Secret{ObjectMeta: d.meta(ticketName(pod)), Immutable: new(true), Data: map[string][]byte{ticketKey: record}}
	if id := pod.Labels[workspaceLabel]; id != "" {
		secret.Labels[workspaceLabel] = id
	}
	secret.OwnerReferences = []metav1.OwnerReference{{APIVersion: "v1", Kind: "Pod", Name: pod.Name, UID: pod.UID}}
	if _, err := create(ctx, d.core.Secrets(d.config.Namespace), "Secret", secret); !apierrors.IsAlreadyExists(err) {
		return err
	}
	return nil
}

// handOver gives a pod its key, once it has shown that its policy holds, unless proof is nil.
// Only a pod in which no user's process has ever run may be passed here.
func (d *Driver) handOver(outer context.Context, r *route, boot protocol.Boot, proof *verdict) error {
	ctx, cancel := context.WithTimeout(outer, handoverTimeout)
	defer cancel()
	err := d.whileAlive(ctx, r.pod, func(ctx context.Context) error {
		transport, err := d.dial(ctx, r, r.direct.Load())
		if err != nil {
			return err
		}
		handover, err := inpod.OpenHandover(ctx, transport, d.ticket(r.pod), d.config.Ring.Link)
		if err == nil && proof != nil {
			if err = handover.Check(proof.witness.address); err == nil {
				err = d.confirm(ctx, proof)
			}
		}
		if err != nil {
			return err
		}
		return handover.Boot(boot)
	})
	switch {
	case err == nil:
		return nil
	case outer.Err() != nil:
		return context.Cause(outer)
	case errors.Is(err, inpod.ErrOpen):
		d.doubt(proof)
		return errOpen
	case fault.KindOf(err) != fault.Internal:
		return err
	}
	return fault.Wrap(err, fault.Unavailable, "the pod %s did not take its key, so nothing was run in it. Log in again; if it lasts, ask an admin to read the gateway's log", r.pod.Name)
}
