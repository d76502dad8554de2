package api

import (
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type workspaceService struct {
	pb.UnsafeWorkspaceServiceServer
	workspaces *control.Workspaces
	events     *control.Events
	terminals  *control.Terminals
}

var phases = map[control.Phase]pb.Phase{
	control.PhaseProvisioning: pb.Phase_PHASE_PROVISIONING, control.PhaseReady: pb.Phase_PHASE_READY, control.PhaseSleeping: pb.Phase_PHASE_SLEEPING,
	control.PhaseFailed: pb.Phase_PHASE_ERROR, control.PhaseDeleting: pb.Phase_PHASE_DELETING,
}

// apiVisitor is the visitor of an API call. It has no SSH agent, and clients get progress from Watch.
var apiVisitor = control.Visitor{Progress: io.Discard}

func toWorkspace(w control.Workspace) *pb.Workspace {
	return &pb.Workspace{
		Id: w.ID, User: w.User, Repo: w.Repo, Branch: text(w.Branch), IsDefault: w.Default, Url: w.URL, Phase: phases[w.Phase],
		CheckedOut: text(w.CheckedOut),
		Reason:     text(w.Reason), Sessions: int32(w.Sessions), CreateTime: stamp(w.Created), LastUseTime: stamp(w.LastUsed), Agent: w.Agent,
	}
}

func (s *workspaceService) CreateWorkspace(ctx context.Context, r *pb.CreateWorkspaceRequest) (*pb.CreateWorkspaceResponse, error) {
	name := r.Repo
	if r.Branch != "" {
		name += "+" + r.Branch
	}
	ws, err := s.workspaces.Create(ctx, actor(ctx), name, r.Wait)
	return &pb.CreateWorkspaceResponse{Workspace: toWorkspace(ws)}, err
}

func (s *workspaceService) GetWorkspace(ctx context.Context, r *pb.GetWorkspaceRequest) (*pb.GetWorkspaceResponse, error) {
	ws, err := s.workspaces.Get(actor(ctx), r.Workspace)
	return &pb.GetWorkspaceResponse{Workspace: toWorkspace(ws)}, err
}

func (s *workspaceService) ListWorkspaces(ctx context.Context, r *pb.ListWorkspacesRequest) (*pb.ListWorkspacesResponse, error) {
	all, err := s.workspaces.List(actor(ctx), r.AllUsers, pageToRead(r, "workspaces"))
	if err != nil {
		return nil, err
	}
	all, next, err := page(r, "workspaces", all, func(w control.Workspace) string { return joinKey(w.User, w.Repo, w.Branch, w.ID) })
	return &pb.ListWorkspacesResponse{Workspaces: each(all, toWorkspace), NextPageToken: next}, err
}

func (s *workspaceService) StartWorkspace(ctx context.Context, r *pb.StartWorkspaceRequest) (*pb.StartWorkspaceResponse, error) {
	ws, err := s.workspaces.Start(ctx, actor(ctx), r.Workspace, apiVisitor)
	return &pb.StartWorkspaceResponse{Workspace: toWorkspace(ws)}, err
}

func (s *workspaceService) StopWorkspace(ctx context.Context, r *pb.StopWorkspaceRequest) (*pb.StopWorkspaceResponse, error) {
	ws, err := s.workspaces.Stop(ctx, actor(ctx), r.Workspace)
	return &pb.StopWorkspaceResponse{Workspace: toWorkspace(ws)}, err
}

func (s *workspaceService) GetUnsavedWork(ctx context.Context, r *pb.GetUnsavedWorkRequest) (*pb.GetUnsavedWorkResponse, error) {
	loss, err := s.workspaces.UnsavedWork(ctx, actor(ctx), r.Workspace)
	return &pb.GetUnsavedWorkResponse{Warning: text(loss)}, err
}

func (s *workspaceService) DeleteWorkspace(ctx context.Context, r *pb.DeleteWorkspaceRequest) (*pb.DeleteWorkspaceResponse, error) {
	return new(pb.DeleteWorkspaceResponse), s.workspaces.Delete(ctx, actor(ctx), r.Workspace)
}

func (s *workspaceService) Watch(r *pb.WatchRequest, stream pb.WorkspaceService_WatchServer) error {
	options := control.WatchOptions{Tail: control.DefaultTail, UntilReady: r.UntilReady, Once: r.Once}
	if r.LogTail != nil {
		options.Tail = int(*r.LogTail)
	}
	return s.events.Watch(stream.Context(), actor(stream.Context()), r.Workspace, options, func(e control.WatchEvent) error {
		response := new(pb.WatchResponse)
		switch {
		case e.Status != nil:
			response.Event = &pb.WatchResponse_Status{Status: toWorkspace(*e.Status)}
		case e.Log != nil:
			response.Event = &pb.WatchResponse_Log{Log: &pb.LogLine{Time: stamp(e.Log.Time), Side: e.Log.Side, Level: e.Log.Level, Message: e.Log.Message}}
		default:
			response.Event = &pb.WatchResponse_Platform{Platform: &pb.PlatformEvent{Time: stamp(e.Platform.Time), Message: e.Platform.Message}}
		}
		return stream.Send(response)
	})
}

func (s *workspaceService) ListTerminals(ctx context.Context, r *pb.ListTerminalsRequest) (*pb.ListTerminalsResponse, error) {
	terminals, err := s.terminals.List(ctx, actor(ctx), r.Workspace)
	return &pb.ListTerminalsResponse{Terminals: each(terminals, func(t control.Terminal) *pb.Terminal {
		return &pb.Terminal{Name: t.Name, Attached: t.Attached, Busy: t.Busy, Command: t.Command, CreateTime: stamp(t.Created)}
	})}, err
}

func (s *workspaceService) GetEnvironment(ctx context.Context, r *pb.GetEnvironmentRequest) (*pb.GetEnvironmentResponse, error) {
	e, err := s.workspaces.Environment(actor(ctx), r.Workspace)
	return &pb.GetEnvironmentResponse{LayerChanged: e.LayerChanged, Image: e.Image, Extensions: e.Extensions, Notices: each(e.Notices, text), Ports: each(e.Ports, func(p control.ForwardedPort) *pb.ForwardedPort {
		return &pb.ForwardedPort{Port: uint32(p.Port), Label: text(p.Label)}
	})}, err
}

func (s *workspaceService) RebuildWorkspace(ctx context.Context, r *pb.RebuildWorkspaceRequest) (*pb.RebuildWorkspaceResponse, error) {
	ws, err := s.workspaces.Rebuild(ctx, actor(ctx), r.Workspace, apiVisitor)
	return &pb.RebuildWorkspaceResponse{Workspace: toWorkspace(ws)}, err
}
