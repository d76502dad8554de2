//go:build linux

package rig

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
)

// API is a client of every service, and the context for its calls.
type API struct {
	pb.WorkspaceServiceClient
	pb.ExecServiceClient
	pb.FileServiceClient
	pb.ProviderServiceClient
	pb.PolicyServiceClient
	pb.DraftServiceClient
	pb.SettingsServiceClient
	pb.SessionServiceClient
	pb.TokenServiceClient
	pb.UserServiceClient
	pb.AuditServiceClient
	Conn *grpc.ClientConn
	Ctx  context.Context

	t testing.TB
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

func (bearer) RequireTransportSecurity() bool { return false }

// API connects with a new token of user's.
func (g *Gateway) API(user string) *API {
	g.t.Helper()
	return g.Dial(g.Run(user, "token create").OK())
}

// Dial connects in plaintext, unless options say otherwise, and sends token unless it is empty.
func (g *Gateway) Dial(token string, options ...grpc.DialOption) *API {
	g.t.Helper()
	options = append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()}, options...)
	if token != "" {
		options = append(options, grpc.WithPerRPCCredentials(bearer(token)))
	}
	conn, err := grpc.NewClient(g.HTTP, options...)
	Check(g.t, err)
	ctx, cancel := context.WithTimeout(g.t.Context(), 10*Timeout)
	g.t.Cleanup(func() {
		cancel()
		_ = conn.Close()
	})
	return &API{
		pb.NewWorkspaceServiceClient(conn), pb.NewExecServiceClient(conn), pb.NewFileServiceClient(conn), pb.NewProviderServiceClient(conn),
		pb.NewPolicyServiceClient(conn), pb.NewDraftServiceClient(conn), pb.NewSettingsServiceClient(conn), pb.NewSessionServiceClient(conn),
		pb.NewTokenServiceClient(conn), pb.NewUserServiceClient(conn), pb.NewAuditServiceClient(conn), conn, ctx, g.t,
	}
}

// Reply is a call's outcome.
type Reply[T any] struct {
	Value T
	Err   error
}

// Of wraps a call's results.
func Of[T any](value T, err error) Reply[T] { return Reply[T]{value, err} }

// OK requires success.
func (r Reply[T]) OK(t testing.TB) T {
	t.Helper()
	Check(t, r.Err)
	return r.Value
}

// Fails requires that code, and each text in the message.
func (r Reply[T]) Fails(t testing.TB, code codes.Code, texts ...string) {
	t.Helper()
	for _, text := range append(texts, "") {
		if status.Code(r.Err) != code || !strings.Contains(status.Convert(r.Err).Message(), text) {
			t.Fatalf("want %s with %q, got %v", code, text, r.Err)
		}
	}
}

// Drain reads a stream to its end.
func Drain[T any](stream interface{ Recv() (*T, error) }) (reply Reply[[]*T]) {
	for {
		message, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return reply
		} else if reply.Err = err; err != nil {
			return reply
		}
		reply.Value = append(reply.Value, message)
	}
}

// Await reads a stream up to the first message that matches.
func Await[T any](t testing.TB, stream interface{ Recv() (*T, error) }, match func(*T) bool) *T {
	t.Helper()
	for {
		if message := Of(stream.Recv()).OK(t); match(message) {
			return message
		}
	}
}

// Begin starts an Exec, and leaves its input open.
func (a *API) Begin(ctx context.Context, start *pb.ExecStart) pb.ExecService_ExecClient {
	a.t.Helper()
	stream := Of(a.Exec(ctx)).OK(a.t)
	_ = stream.Send(&pb.ExecRequest{Input: &pb.ExecRequest_Start{Start: start}}) // if it fails, Recv says why
	return stream
}

// Finish closes an Exec's input, and collects the rest of its output.
func (a *API) Finish(stream pb.ExecService_ExecClient) (result Result, timedOut bool) {
	a.t.Helper()
	_ = stream.CloseSend()
	result = Result{Status: -1, t: a.t, command: "Exec"}
	for _, message := range Drain(stream).OK(a.t) {
		result.Stdout += string(message.GetStdout())
		result.Stderr += string(message.GetStderr())
		if exit := message.GetExit(); exit != nil {
			result.Status, timedOut = int(exit.Code), exit.TimedOut
		}
	}
	return result, timedOut
}

// Run runs a program by Exec.
func (a *API) Run(workspace string, argv ...string) Result {
	a.t.Helper()
	result, _ := a.Finish(a.Begin(a.Ctx, &pb.ExecStart{Workspace: workspace, Argv: argv}))
	return result
}
