package kube

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"

	"golang.org/x/crypto/ssh"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/keys"
	"github.com/postern-ssh/postern/sandbox"
	"github.com/postern-ssh/postern/sandbox/driver/kube/manifest"
	"github.com/postern-ssh/postern/sandbox/driver/kube/podstatus"
	"github.com/postern-ssh/postern/sandbox/link"
	"github.com/postern-ssh/postern/sandbox/protocol"
	"github.com/postern-ssh/postern/sandbox/protocol/podproto"
)

const handoverTimeout = connectTimeout + podproto.PolicyTimeout

var errRefused = errors.New("the supervisor refused")

// handOver gives a pod its key, after the pod has shown that its policy is enforced, unless probe is nil.
// Only a pod in which no user's process has ever run may be passed here.
func (s *sandboxes) handOver(outer context.Context, r *route, spec sandbox.Spec, probe *probeResult) error {
	boot := spec.Boot
	boot.Certificates = spec.Certificates
	ctx, cancel := context.WithTimeout(outer, handoverTimeout)
	defer cancel()
	err := s.pods.whileAlive(ctx, r.pod, func(ctx context.Context) error {
		conn, err := s.transport.dial(ctx, r)
		if err != nil {
			return err
		}
		handover, err := openHandover(ctx, conn, s.pods.ticket(r.pod), s.config.Ring.Link)
		if err == nil && probe != nil {
			if err = handover.check(probe.target.address); err == nil {
				err = s.confine.confirm(ctx, probe)
			}
		}
		if err != nil {
			return err
		}
		return handover.boot(boot)
	})
	switch {
	case err == nil:
		return nil
	case outer.Err() != nil:
		return context.Cause(outer)
	case errors.Is(err, podproto.ErrNotConfined):
		s.confine.invalidate(probe)
		return podstatus.ErrNotConfined
	case fault.KindOf(err) != fault.Internal:
		return err
	case errors.Is(err, errRefused) && manifest.IsMachine(r.pod):
		return fault.Wrap(err, fault.Unavailable, "the pod %s could not start its machine (%s). Ask an admin to check that the node and the volume have what --kube-machines needs", r.pod.Name, err)
	}
	return fault.Wrap(err, fault.Unavailable, "the pod %s did not accept its key, so nothing was run in it. Log in again; if this continues, ask an admin to read the gateway's log", r.pod.Name)
}

// handoverLink is the gateway's end of the handover that podproto describes.
type handoverLink struct{ conn *link.Conn }

// openHandover returns a link that lasts until ctx ends.
func openHandover(ctx context.Context, transport net.Conn, ticket keys.Side, gateway ssh.Signer) (handoverLink, error) {
	conn, err := link.Open(ctx, transport, ticket, gateway, protocol.Hello{})
	if err != nil {
		return handoverLink{}, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	go conn.Refuse()
	return handoverLink{conn}, nil
}

// check returns once the pod cannot connect to the probe target at address.
func (h handoverLink) check(address string) error {
	blocked, _, err := h.conn.SendRequest(podproto.CheckRequest, true, []byte(address))
	if err == nil && !blocked {
		return podproto.ErrNotConfined
	}
	return err
}

// boot returns once the pod accepts links with boot's key, and none with the ticket.
func (h handoverLink) boot(boot protocol.Boot) error {
	record, err := json.Marshal(boot)
	if err != nil {
		return err
	}
	ok, reason, err := h.conn.SendRequest(podproto.BootRequest, true, record)
	if err == nil && !ok {
		return fmt.Errorf("%w: %.200q", errRefused, reason)
	}
	return err
}
