package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type sessionService struct {
	pb.UnsafeSessionServiceServer
	sessions *control.Sessions
}

func (s *sessionService) ListSessions(ctx context.Context, r *pb.ListSessionsRequest) (*pb.ListSessionsResponse, error) {
	all, err := s.sessions.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "sessions", all, func(s control.Session) string { return joinKey(timeKey(s.Started), s.ID) })
	return &pb.ListSessionsResponse{NextPageToken: next, Sessions: each(all, func(s control.Session) *pb.Session {
		return &pb.Session{
			Id: s.ID, User: s.User, WorkspaceId: s.Workspace, Repo: s.Repo, Branch: text(s.Branch),
			Client: s.Client, Fingerprint: s.Fingerprint, StartTime: stamp(s.Started),
		}
	})}, err
}

func (s *sessionService) KillSession(ctx context.Context, r *pb.KillSessionRequest) (*pb.KillSessionResponse, error) {
	return new(pb.KillSessionResponse), s.sessions.Kill(actor(ctx), r.Id)
}
