package api

import (
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type imageService struct {
	pb.UnsafeImageServiceServer
	images *control.Images
}

func (s *imageService) GetImage(ctx context.Context, _ *pb.GetImageRequest) (*pb.GetImageResponse, error) {
	image, err := s.images.Get(actor(ctx))
	return &pb.GetImageResponse{Image: image.Image}, err
}

func (s *imageService) PullImage(ctx context.Context, r *pb.PullImageRequest) (*pb.PullImageResponse, error) {
	pulled, err := s.images.Pull(ctx, actor(ctx), r.Image, r.MakeDefault, io.Discard)
	return &pb.PullImageResponse{Image: pulled.Image, Nodes: int32(pulled.Nodes), Git: pulled.Git, IsDefault: pulled.Default}, err
}
