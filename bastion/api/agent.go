package api

import (
	"context"
	"io"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
)

type agentService struct {
	pb.UnsafeAgentServiceServer
	agents *control.Agents
}

func agent(a control.Agent) *pb.Agent {
	converted := &pb.Agent{WorkspaceId: a.Workspace, State: a.State, Reason: text(a.Reason), Restarts: int32(a.Restarts)}
	if run := a.Run; run != nil {
		converted.Run = &pb.AgentRun{
			Number: int32(run.Number), Task: text(run.Task), State: run.State, ExitCode: int32(run.ExitStatus), StartTime: stamp(run.Started), EndTime: stamp(run.Ended),
		}
	}
	return converted
}

func (s *agentService) GetAgent(ctx context.Context, r *pb.GetAgentRequest) (*pb.GetAgentResponse, error) {
	a, err := s.agents.Get(ctx, actor(ctx), r.Workspace)
	return &pb.GetAgentResponse{Agent: agent(a)}, err
}

func (s *agentService) StartAgent(ctx context.Context, r *pb.StartAgentRequest) (*pb.StartAgentResponse, error) {
	a, err := s.agents.Start(ctx, actor(ctx), r.Workspace, apiVisitor)
	return &pb.StartAgentResponse{Agent: agent(a)}, err
}

func (s *agentService) StopAgent(ctx context.Context, r *pb.StopAgentRequest) (*pb.StopAgentResponse, error) {
	a, err := s.agents.Stop(ctx, actor(ctx), r.Workspace)
	return &pb.StopAgentResponse{Agent: agent(a)}, err
}

func (s *agentService) RunAgent(ctx context.Context, r *pb.RunAgentRequest) (*pb.RunAgentResponse, error) {
	a, err := s.agents.Run(ctx, actor(ctx), r.Workspace, control.AgentTask{Prompt: r.Prompt, Issue: r.IssueUrl}, apiVisitor)
	return &pb.RunAgentResponse{Agent: agent(a)}, err
}

func (s *agentService) ReadAgentLog(r *pb.ReadAgentLogRequest, stream pb.AgentService_ReadAgentLogServer) error {
	return s.agents.Log(stream.Context(), actor(stream.Context()), r.Workspace, r.Follow, io.Discard,
		outbound(func(data []byte) error { return stream.Send(&pb.ReadAgentLogResponse{Data: data}) }))
}
