package api

import (
	"context"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type repoService struct {
	pb.UnsafeRepoServiceServer
	repos *control.Repos
}

func repo(r control.Repo) *pb.Repo {
	return &pb.Repo{Name: r.Name, Url: r.URL, Writable: r.Writable, CreateTime: stamp(r.Created)}
}

func (s *repoService) ListRepos(ctx context.Context, r *pb.ListReposRequest) (*pb.ListReposResponse, error) {
	all, err := s.repos.List(actor(ctx))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "repos", all, func(r control.Repo) string { return r.Name })
	return &pb.ListReposResponse{Repos: each(all, repo), NextPageToken: next}, err
}

func (s *repoService) AddRepo(ctx context.Context, r *pb.AddRepoRequest) (*pb.AddRepoResponse, error) {
	added, err := s.repos.Add(ctx, actor(ctx), control.Repo{Name: r.Name, URL: r.Url, Writable: r.Writable})
	return &pb.AddRepoResponse{Repo: repo(added)}, err
}

func (s *repoService) RemoveRepo(ctx context.Context, r *pb.RemoveRepoRequest) (*pb.RemoveRepoResponse, error) {
	_, err := s.repos.Remove(actor(ctx), r.Name)
	return new(pb.RemoveRepoResponse), err
}
