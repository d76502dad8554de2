package api

import (
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

func snapshot(s control.Snapshot) *pb.Snapshot {
	return &pb.Snapshot{
		Name: s.Name, Owner: s.Owner, Description: text(s.Description), Repo: s.Repo, Branch: text(s.Branch),
		Kind: s.Kind, SizeBytes: s.Size, SharedWith: s.SharedWith, CreateTime: stamp(s.Created),
	}
}

func (s *server) CreateSnapshot(ctx context.Context, r *pb.CreateSnapshotRequest) (*pb.CreateSnapshotResponse, error) {
	made, err := s.Control.Snapshots.Create(ctx, actor(ctx), r.Workspace, control.SnapshotSpec{Name: r.Name, Description: r.Description, Archive: r.Archive}, io.Discard)
	return &pb.CreateSnapshotResponse{Snapshot: snapshot(made)}, err
}

func (s *server) ListSnapshots(ctx context.Context, _ *pb.ListSnapshotsRequest) (*pb.ListSnapshotsResponse, error) {
	all, err := s.Control.Snapshots.List(actor(ctx))
	return &pb.ListSnapshotsResponse{Snapshots: each(all, snapshot)}, err
}

func (s *server) RestoreSnapshot(ctx context.Context, r *pb.RestoreSnapshotRequest) (*pb.RestoreSnapshotResponse, error) {
	ws, err := s.Control.Snapshots.Restore(ctx, actor(ctx), r.Name, r.Workspace, nobodyWatching)
	return &pb.RestoreSnapshotResponse{Workspace: toWorkspace(ws)}, err
}

func (s *server) ShareSnapshot(ctx context.Context, r *pb.ShareSnapshotRequest) (*pb.ShareSnapshotResponse, error) {
	shared, err := s.Control.Snapshots.Share(actor(ctx), r.Name, r.User, true)
	return &pb.ShareSnapshotResponse{Snapshot: snapshot(shared)}, err
}

func (s *server) UnshareSnapshot(ctx context.Context, r *pb.UnshareSnapshotRequest) (*pb.UnshareSnapshotResponse, error) {
	shared, err := s.Control.Snapshots.Share(actor(ctx), r.Name, r.User, false)
	return &pb.UnshareSnapshotResponse{Snapshot: snapshot(shared)}, err
}

func (s *server) DeleteSnapshot(ctx context.Context, r *pb.DeleteSnapshotRequest) (*pb.DeleteSnapshotResponse, error) {
	_, err := s.Control.Snapshots.Delete(actor(ctx), r.Name)
	return new(pb.DeleteSnapshotResponse), err
}
