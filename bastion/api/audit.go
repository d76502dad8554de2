package api

import (
	"cmp"
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type auditService struct {
	pb.UnsafeAuditServiceServer
	audit *control.Audit
}

const defaultAuditLimit = 200

func (s *auditService) ListAuditEvents(ctx context.Context, r *pb.ListAuditEventsRequest) (*pb.ListAuditEventsResponse, error) {
	events, err := s.audit.List(actor(ctx), control.AuditFilter{
		Kind: control.AuditKind(r.Kind), User: r.User, Workspace: r.Workspace, Since: r.SinceTime.AsTime(), Limit: cmp.Or(int(r.Limit), defaultAuditLimit),
	})
	return &pb.ListAuditEventsResponse{Events: each(events, func(e control.AuditEvent) *pb.AuditEvent {
		return &pb.AuditEvent{
			Sequence: e.Sequence, Time: stamp(e.Time), Kind: string(e.Kind), Action: e.Action, User: e.User,
			WorkspaceId: e.Workspace, Target: e.Target, Detail: e.Detail, Count: e.Count,
		}
	})}, err
}
