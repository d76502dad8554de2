package api

import (
	"context"
	"math"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type draftService struct {
	pb.UnsafeDraftServiceServer
	drafts *control.Drafts
}

var draftStatuses = map[control.DraftStatus]pb.DraftStatus{
	"": pb.DraftStatus_DRAFT_STATUS_UNSPECIFIED, control.DraftPending: pb.DraftStatus_DRAFT_STATUS_PENDING,
	control.DraftApproved: pb.DraftStatus_DRAFT_STATUS_APPROVED, control.DraftRejected: pb.DraftStatus_DRAFT_STATUS_REJECTED,
}

func draft(d control.Draft) *pb.Draft {
	return &pb.Draft{
		Id: d.ID, WorkspaceId: d.Workspace, Side: d.Side, Host: d.Host, Port: uint32(d.Port), Binary: text(d.Binary), Status: draftStatuses[d.Status],
		Count: d.Count, FirstSeenTime: stamp(d.FirstSeen), LastSeenTime: stamp(d.LastSeen),
		Rule: text(d.Rule), Allows: text(d.Allows), Revision: int64(d.Revision), NeedsAdmin: d.NeedsAdmin,
	}
}

// ListDrafts has no pages: all that control returns counts as seen.
func (s *draftService) ListDrafts(ctx context.Context, r *pb.ListDraftsRequest) (*pb.ListDraftsResponse, error) {
	wanted := control.DraftStatus("unknown")
	for name, number := range draftStatuses {
		if number == r.Status {
			wanted = name
		}
	}
	all, err := s.drafts.List(actor(ctx), r.Workspace, wanted)
	return &pb.ListDraftsResponse{Drafts: each(all, draft)}, err
}

func (s *draftService) GetDraft(ctx context.Context, r *pb.GetDraftRequest) (*pb.GetDraftResponse, error) {
	d, err := s.drafts.Get(actor(ctx), r.Id)
	return &pb.GetDraftResponse{Draft: draft(d)}, err
}

func (s *draftService) ApproveDraft(ctx context.Context, r *pb.ApproveDraftRequest) (*pb.ApproveDraftResponse, error) {
	d, err := s.drafts.Approve(ctx, actor(ctx), r.Id)
	return &pb.ApproveDraftResponse{Draft: draft(d)}, err
}

func (s *draftService) ApproveDrafts(ctx context.Context, r *pb.ApproveDraftsRequest) (*pb.ApproveDraftsResponse, error) {
	all, err := s.drafts.ApproveAll(ctx, actor(ctx), r.Workspace, r.IncludeUnseen)
	return &pb.ApproveDraftsResponse{Approvals: each(all, func(a control.Approval) *pb.Approval {
		return &pb.Approval{Draft: draft(a.Draft), Problem: text(a.Problem)}
	})}, err
}

func (s *draftService) RejectDraft(ctx context.Context, r *pb.RejectDraftRequest) (*pb.RejectDraftResponse, error) {
	d, err := s.drafts.Reject(actor(ctx), r.Id)
	return &pb.RejectDraftResponse{Draft: draft(d)}, err
}

func (s *draftService) RevokeDraft(ctx context.Context, r *pb.RevokeDraftRequest) (*pb.RevokeDraftResponse, error) {
	d, err := s.drafts.Revoke(actor(ctx), r.Id)
	return &pb.RevokeDraftResponse{Draft: draft(d)}, err
}

func (s *draftService) EditDraft(ctx context.Context, r *pb.EditDraftRequest) (*pb.EditDraftResponse, error) {
	edit := control.DraftEdit{Host: r.Host, Port: uint16(r.Port), Binary: r.Binary, AnyBinary: r.AnyBinary, Access: control.AccessLevel(r.Access)}
	switch byFields := r.Host+r.Binary+r.Access != "" || r.Port != 0 || r.AnyBinary; {
	case byFields == (r.Rule != ""), r.AnyBinary && r.Binary != "":
		return nil, fault.New(fault.Invalid, "the fields of the edit are missing or conflict; set either rule or the other fields, and at most one of binary and any_binary")
	case r.Port > math.MaxUint16:
		return nil, fault.New(fault.Invalid, "%d is not a port; give one up to 65535", r.Port)
	case !byFields:
		edit.YAML = []byte(r.Rule)
	}
	d, err := s.drafts.Edit(actor(ctx), r.Id, edit)
	return &pb.EditDraftResponse{Draft: draft(d)}, err
}

func (s *draftService) ClearDrafts(ctx context.Context, r *pb.ClearDraftsRequest) (*pb.ClearDraftsResponse, error) {
	cleared, err := s.drafts.Clear(actor(ctx), r.Workspace)
	return &pb.ClearDraftsResponse{Cleared: int32(cleared)}, err
}

func (s *draftService) ListDecisions(ctx context.Context, r *pb.ListDecisionsRequest) (*pb.ListDecisionsResponse, error) {
	all, err := s.drafts.History(actor(ctx), r.Workspace)
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "decisions", all, func(d control.Decision) string { return joinKey(timeKey(d.Time), d.Draft, d.Action) })
	return &pb.ListDecisionsResponse{NextPageToken: next, Decisions: each(all, func(d control.Decision) *pb.Decision {
		return &pb.Decision{Time: stamp(d.Time), DraftId: d.Draft, Action: d.Action, User: d.User, Host: d.Host, Port: uint32(d.Port)}
	})}, err
}
