package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type inferenceService struct {
	pb.UnsafeInferenceServiceServer
	inference *control.Inference
}

func route(r control.Route) *pb.Route {
	return &pb.Route{Provider: r.Provider, Model: r.Model, Api: r.API, Version: int64(r.Version), UpdateTime: stamp(r.Updated)}
}

func (s *inferenceService) GetRoute(ctx context.Context, _ *pb.GetRouteRequest) (*pb.GetRouteResponse, error) {
	current, err := s.inference.Route(actor(ctx))
	return &pb.GetRouteResponse{Route: route(current)}, err
}

func (s *inferenceService) SetRoute(ctx context.Context, r *pb.SetRouteRequest) (*pb.SetRouteResponse, error) {
	current, err := s.inference.SetRoute(actor(ctx), r.Provider, r.Model)
	return &pb.SetRouteResponse{Route: route(current)}, err
}

func (s *inferenceService) UnsetRoute(ctx context.Context, _ *pb.UnsetRouteRequest) (*pb.UnsetRouteResponse, error) {
	_, err := s.inference.UnsetRoute(actor(ctx))
	return new(pb.UnsetRouteResponse), err
}

func (s *inferenceService) ListUsage(ctx context.Context, r *pb.ListUsageRequest) (*pb.ListUsageResponse, error) {
	all, err := s.inference.Usage(actor(ctx), pageToRead(r, "usage"))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "usage", all, func(u control.Usage) string { return u.Workspace })
	return &pb.ListUsageResponse{NextPageToken: next, Usage: each(all, func(u control.Usage) *pb.Usage {
		return &pb.Usage{
			WorkspaceId: u.Workspace, User: u.User, Repo: u.Repo, Branch: text(u.Branch),
			Requests: u.Requests, InputTokens: u.InputTokens, OutputTokens: u.OutputTokens,
		}
	})}, err
}
