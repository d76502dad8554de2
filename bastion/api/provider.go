package api

import (
	"context"
	"strings"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

func provider(p control.Provider) *pb.Provider {
	return &pb.Provider{
		Name: p.Name, Type: p.Type, Owner: p.Owner, Shared: p.Shared, Endpoints: p.Endpoints, Variables: p.Variables, Expose: p.Expose,
		AutoAttach: p.AutoAttach, WorkspaceIds: p.Workspaces, Inference: p.Inference, CreateTime: stamp(p.Created), UpdateTime: stamp(p.Updated),
	}
}

func (s *server) CreateProvider(ctx context.Context, r *pb.CreateProviderRequest) (*pb.CreateProviderResponse, error) {
	p, err := s.Control.Providers.Create(actor(ctx), control.ProviderSpec{
		Name: r.Name, Type: r.Type, Shared: r.Shared, Endpoints: r.Endpoints, Expose: &r.Expose, AutoAttach: &r.AutoAttach, Values: r.Values,
	})
	return &pb.CreateProviderResponse{Provider: provider(p)}, err
}

func (s *server) GetProvider(ctx context.Context, r *pb.GetProviderRequest) (*pb.GetProviderResponse, error) {
	p, err := s.Control.Providers.Get(actor(ctx), r.Name)
	return &pb.GetProviderResponse{Provider: provider(p)}, err
}

func (s *server) ListProviders(ctx context.Context, _ *pb.ListProvidersRequest) (*pb.ListProvidersResponse, error) {
	all, err := s.Control.Providers.List(actor(ctx))
	return &pb.ListProvidersResponse{Providers: each(all, provider)}, err
}

func (s *server) UpdateProvider(ctx context.Context, r *pb.UpdateProviderRequest) (*pb.UpdateProviderResponse, error) {
	p, err := s.Control.Providers.Update(actor(ctx), control.ProviderSpec{
		Name: r.Name, Endpoints: r.Endpoints, Expose: r.Expose, AutoAttach: r.AutoAttach, Values: r.Values, Unset: r.Unset,
	})
	return &pb.UpdateProviderResponse{Provider: provider(p)}, err
}

func (s *server) DeleteProvider(ctx context.Context, r *pb.DeleteProviderRequest) (*pb.DeleteProviderResponse, error) {
	_, err := s.Control.Providers.Delete(actor(ctx), r.Name)
	return new(pb.DeleteProviderResponse), err
}

func (s *server) AttachProvider(ctx context.Context, r *pb.AttachProviderRequest) (*pb.AttachProviderResponse, error) {
	var attachment control.Attachment
	var err error
	switch forge := (control.ForgeAccess{Push: r.Forge.GetPush(), PullRequests: r.Forge.GetPullRequests(), Unscoped: r.Forge.GetUnscoped()}); {
	case forge == control.ForgeAccess{}:
		attachment, err = s.Control.Providers.Attach(ctx, actor(ctx), r.Name, r.Workspace, nobodyWatching)
	case !strings.HasSuffix(r.Workspace, control.AgentSuffix), forge.Unscoped && (forge.Push || forge.PullRequests):
		err = fault.New(fault.Invalid, "forge is for the agent side, and unscoped goes alone; put %s after the workspace's name, or leave forge out", control.AgentSuffix)
	default:
		attachment, err = s.Control.Providers.AttachToAgent(actor(ctx), r.Name, r.Workspace, forge)
	}
	return &pb.AttachProviderResponse{Shadowed: attachment.Shadowed, Scope: text(attachment.Scope)}, err
}

func (s *server) DetachProvider(ctx context.Context, r *pb.DetachProviderRequest) (*pb.DetachProviderResponse, error) {
	_, err := s.Control.Providers.Detach(actor(ctx), r.Name, r.Workspace)
	return new(pb.DetachProviderResponse), err
}

func route(r control.Route) *pb.Route {
	return &pb.Route{Provider: r.Provider, Model: r.Model, Api: r.API, Version: int64(r.Version), UpdateTime: stamp(r.Updated)}
}

func (s *server) GetRoute(ctx context.Context, _ *pb.GetRouteRequest) (*pb.GetRouteResponse, error) {
	current, err := s.Control.Inference.Route(actor(ctx))
	return &pb.GetRouteResponse{Route: route(current)}, err
}

func (s *server) SetRoute(ctx context.Context, r *pb.SetRouteRequest) (*pb.SetRouteResponse, error) {
	current, err := s.Control.Inference.SetRoute(actor(ctx), r.Provider, r.Model)
	return &pb.SetRouteResponse{Route: route(current)}, err
}

func (s *server) UnsetRoute(ctx context.Context, _ *pb.UnsetRouteRequest) (*pb.UnsetRouteResponse, error) {
	_, err := s.Control.Inference.UnsetRoute(actor(ctx))
	return new(pb.UnsetRouteResponse), err
}

func (s *server) ListUsage(ctx context.Context, r *pb.ListUsageRequest) (*pb.ListUsageResponse, error) {
	all, err := s.Control.Inference.Usage(actor(ctx), wanted(r, "usage"))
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
