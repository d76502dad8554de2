package api

import (
	"cmp"
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

const defaultAuditLimit = 200

func repo(r control.Repo) *pb.Repo {
	return &pb.Repo{Name: r.Name, Url: r.URL, Writable: r.Writable, CreateTime: stamp(r.Created)}
}

func (s *server) ListRepos(ctx context.Context, r *pb.ListReposRequest) (*pb.ListReposResponse, error) {
	all, err := s.Control.Repos.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "repos", all, func(r control.Repo) string { return r.Name })
	return &pb.ListReposResponse{Repos: each(all, repo), NextPageToken: next}, err
}

func (s *server) AddRepo(ctx context.Context, r *pb.AddRepoRequest) (*pb.AddRepoResponse, error) {
	added, err := s.Control.Repos.Add(ctx, actor(ctx), control.Repo{Name: r.Name, URL: r.Url, Writable: r.Writable})
	return &pb.AddRepoResponse{Repo: repo(added)}, err
}

func (s *server) RemoveRepo(ctx context.Context, r *pb.RemoveRepoRequest) (*pb.RemoveRepoResponse, error) {
	_, err := s.Control.Repos.Remove(actor(ctx), r.Name)
	return new(pb.RemoveRepoResponse), err
}

func (s *server) GetImage(ctx context.Context, _ *pb.GetImageRequest) (*pb.GetImageResponse, error) {
	image, err := s.Control.Images.Get(actor(ctx))
	return &pb.GetImageResponse{Image: image.Image}, err
}

func (s *server) PullImage(ctx context.Context, r *pb.PullImageRequest) (*pb.PullImageResponse, error) {
	pulled, err := s.Control.Images.Pull(ctx, actor(ctx), r.Image, r.MakeDefault, io.Discard)
	return &pb.PullImageResponse{Image: pulled.Image, Nodes: int32(pulled.Nodes), Git: pulled.Git, IsDefault: pulled.Default}, err
}

func (s *server) ListAuditEvents(ctx context.Context, r *pb.ListAuditEventsRequest) (*pb.ListAuditEventsResponse, error) {
	events, err := s.Control.Audit.List(actor(ctx), control.AuditFilter{
		Kind: control.AuditKind(r.Kind), User: r.User, Workspace: r.Workspace, Since: r.SinceTime.AsTime(), Limit: cmp.Or(int(r.Limit), defaultAuditLimit),
	})
	return &pb.ListAuditEventsResponse{Events: each(events, func(e control.AuditEvent) *pb.AuditEvent {
		return &pb.AuditEvent{
			Sequence: e.Sequence, Time: stamp(e.Time), Kind: string(e.Kind), Action: e.Action, User: e.User,
			WorkspaceId: e.Workspace, Target: e.Target, Detail: e.Detail, Count: e.Count,
		}
	})}, err
}
