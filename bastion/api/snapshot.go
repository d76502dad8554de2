package api

import (
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type snapshotService struct {
	pb.UnsafeSnapshotServiceServer
	snapshots *control.Snapshots
}

func snapshot(s control.Snapshot) *pb.Snapshot {
	return &pb.Snapshot{
		Name: s.Name, Owner: s.Owner, Description: text(s.Description), Repo: s.Repo, Branch: text(s.Branch),
		Kind: s.Kind, SizeBytes: s.Size, SharedWith: s.SharedWith, CreateTime: stamp(s.Created),
	}
}

func (s *snapshotService) CreateSnapshot(ctx context.Context, r *pb.CreateSnapshotRequest) (*pb.CreateSnapshotResponse, error) {
	made, err := s.snapshots.Create(ctx, actor(ctx), r.Workspace, control.SnapshotSpec{Name: r.Name, Description: r.Description, Archive: r.Archive}, io.Discard)
	return &pb.CreateSnapshotResponse{Snapshot: snapshot(made)}, err
}

func (s *snapshotService) ListSnapshots(ctx context.Context, _ *pb.ListSnapshotsRequest) (*pb.ListSnapshotsResponse, error) {
	all, err := s.snapshots.List(actor(ctx))
	return &pb.ListSnapshotsResponse{Snapshots: each(all, snapshot)}, err
}

func (s *snapshotService) RestoreSnapshot(ctx context.Context, r *pb.RestoreSnapshotRequest) (*pb.RestoreSnapshotResponse, error) {
	ws, err := s.snapshots.Restore(ctx, actor(ctx), r.Name, r.Workspace, r.Layer, apiVisitor)
	return &pb.RestoreSnapshotResponse{Workspace: toWorkspace(ws)}, err
}

func (s *snapshotService) ShareSnapshot(ctx context.Context, r *pb.ShareSnapshotRequest) (*pb.ShareSnapshotResponse, error) {
	shared, err := s.snapshots.Share(actor(ctx), r.Name, r.User, true)
	return &pb.ShareSnapshotResponse{Snapshot: snapshot(shared)}, err
}

func (s *snapshotService) UnshareSnapshot(ctx context.Context, r *pb.UnshareSnapshotRequest) (*pb.UnshareSnapshotResponse, error) {
	shared, err := s.snapshots.Share(actor(ctx), r.Name, r.User, false)
	return &pb.UnshareSnapshotResponse{Snapshot: snapshot(shared)}, err
}

func (s *snapshotService) DeleteSnapshot(ctx context.Context, r *pb.DeleteSnapshotRequest) (*pb.DeleteSnapshotResponse, error) {
	_, err := s.snapshots.Delete(actor(ctx), r.Name)
	return new(pb.DeleteSnapshotResponse), err
}
