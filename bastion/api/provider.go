package api

import (
	"context"
	"strings"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type providerService struct {
	pb.UnsafeProviderServiceServer
	providers *control.Providers
}

func provider(p control.Provider) *pb.Provider {
	return &pb.Provider{
		Name: p.Name, Type: p.Type, Owner: p.Owner, Shared: p.Shared, Endpoints: p.Endpoints, Variables: p.Variables, Expose: p.Expose,
		AutoAttach: p.AutoAttach, WorkspaceIds: p.Workspaces, Inference: p.Inference, CreateTime: stamp(p.Created), UpdateTime: stamp(p.Updated),
		CredentialIn: p.CredentialIn, GitUser: p.GitUser, Warnings: p.Warnings,
	}
}

func (s *providerService) CreateProvider(ctx context.Context, r *pb.CreateProviderRequest) (*pb.CreateProviderResponse, error) {
	p, err := s.providers.Create(actor(ctx), control.ProviderSpec{
		Name: r.Name, Type: r.Type, Shared: r.Shared, Endpoints: r.Endpoints, Expose: &r.Expose, AutoAttach: &r.AutoAttach, Values: r.Values,
		CredentialIn: r.CredentialIn, GitUser: r.GitUser,
	})
	return &pb.CreateProviderResponse{Provider: provider(p)}, err
}

func (s *providerService) GetProvider(ctx context.Context, r *pb.GetProviderRequest) (*pb.GetProviderResponse, error) {
	p, err := s.providers.Get(actor(ctx), r.Name)
	return &pb.GetProviderResponse{Provider: provider(p)}, err
}

func (s *providerService) ListProviders(ctx context.Context, _ *pb.ListProvidersRequest) (*pb.ListProvidersResponse, error) {
	all, err := s.providers.List(actor(ctx))
	return &pb.ListProvidersResponse{Providers: each(all, provider)}, err
}

func (s *providerService) UpdateProvider(ctx context.Context, r *pb.UpdateProviderRequest) (*pb.UpdateProviderResponse, error) {
	p, err := s.providers.Update(actor(ctx), control.ProviderSpec{
		Name: r.Name, Endpoints: r.Endpoints, Expose: r.Expose, AutoAttach: r.AutoAttach, Values: r.Values, Unset: r.Unset,
		CredentialIn: r.CredentialIn, GitUser: r.GitUser,
	})
	return &pb.UpdateProviderResponse{Provider: provider(p)}, err
}

func (s *providerService) DeleteProvider(ctx context.Context, r *pb.DeleteProviderRequest) (*pb.DeleteProviderResponse, error) {
	_, err := s.providers.Delete(actor(ctx), r.Name)
	return new(pb.DeleteProviderResponse), err
}

func (s *providerService) AttachProvider(ctx context.Context, r *pb.AttachProviderRequest) (*pb.AttachProviderResponse, error) {
	var attachment control.Attachment
	var err error
	switch forge := (control.ForgeAccess{Push: r.Forge.GetPush(), PullRequests: r.Forge.GetPullRequests(), Unscoped: r.Forge.GetUnscoped()}); {
	case forge == control.ForgeAccess{}:
		attachment, err = s.providers.Attach(ctx, actor(ctx), r.Name, r.Workspace, apiVisitor)
	case !strings.HasSuffix(r.Workspace, control.AgentSuffix):
		err = fault.New(fault.Invalid, "the forge field applies only to the agent side; add %s to the workspace's name, or leave forge out", control.AgentSuffix)
	case forge.Unscoped && (forge.Push || forge.PullRequests):
		err = fault.New(fault.Invalid, "forge.unscoped cannot be combined with forge.push or forge.pull_requests; set only unscoped, which includes both")
	default:
		attachment, err = s.providers.AttachToAgent(actor(ctx), r.Name, r.Workspace, forge)
	}
	return &pb.AttachProviderResponse{Shadowed: attachment.Shadowed, Scope: text(attachment.Scope)}, err
}

func (s *providerService) DetachProvider(ctx context.Context, r *pb.DetachProviderRequest) (*pb.DetachProviderResponse, error) {
	_, err := s.providers.Detach(actor(ctx), r.Name, r.Workspace)
	return new(pb.DetachProviderResponse), err
}
