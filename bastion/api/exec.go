package api

import (
	"bytes"
	"errors"
	"io"
	"sync"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

type execService struct {
	pb.UnsafeExecServiceServer
	programs *control.Programs
}

var errStart = fault.New(fault.Invalid, "this stream needs exactly one start message, as its first message; send start, and then the data")

// inbound reads the data of a client's stream. Only a stream that the client closed ends in EOF.
type inbound struct {
	next func() (data []byte, isStart bool, err error)
	rest []byte
}

func (in *inbound) Read(p []byte) (int, error) {
	for len(in.rest) == 0 {
		data, isStart, err := in.next()
		if err != nil {
			return 0, err
		} else if isStart {
			return 0, errStart
		}
		in.rest = data
	}
	n := copy(p, in.rest)
	in.rest = in.rest[n:]
	return n, nil
}

// outbound sends each write as a message. gRPC may keep a message after Send, so it gets a copy.
type outbound func(data []byte) error

func (send outbound) Write(p []byte) (int, error) { return len(p), send(bytes.Clone(p)) }

// noStart is the error of a stream whose first Recv returned err, or something other than a start.
func noStart(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return errStart
	}
	return err
}

func (s *execService) Exec(stream pb.ExecService_ExecServer) error {
	first, err := stream.Recv()
	start := first.GetStart()
	if start == nil {
		return noStart(err)
	}
	var sending sync.Mutex
	send := func(response *pb.ExecResponse) error {
		sending.Lock()
		defer sending.Unlock()
		return stream.Send(response)
	}
	result, err := s.programs.Exec(stream.Context(), actor(stream.Context()), start.Workspace, control.ExecSpec{
		Argv: start.Argv, Env: start.Env, Dir: start.Dir, Timeout: start.Timeout.AsDuration(),
		Stdin: &inbound{next: func() ([]byte, bool, error) {
			request, err := stream.Recv()
			return request.GetStdin(), request.GetStart() != nil, err
		}},
		Stdout: outbound(func(data []byte) error { return send(&pb.ExecResponse{Output: &pb.ExecResponse_Stdout{Stdout: data}}) }),
		Stderr: outbound(func(data []byte) error { return send(&pb.ExecResponse{Output: &pb.ExecResponse_Stderr{Stderr: data}}) }),
	})
	if err != nil {
		return err
	}
	return send(&pb.ExecResponse{Output: &pb.ExecResponse_Exit{Exit: &pb.ExecExit{Code: int32(result.ExitCode), TimedOut: result.TimedOut}}})
}
