// Package api is the gRPC face. A method converts its request, makes one call to control, and converts the answer.
package api

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"runtime/debug"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/bastion/drain"
	"github.com/postern-ssh/postern/internal/fault"
)

const (
	maxMessage = 4 << 20
	maxStreams = 256 // of one connection
)

// Config is what the API works with.
type Config struct {
	Control *control.Control
	// Admit says whether a connection is fit to carry credentials. It returns its client certificate's verified chain, if any.
	Admit func(net.Conn) ([]*x509.Certificate, error)
	// Ready returns nil while the gateway can take logins.
	Ready func() error
	Drain *drain.Drain
}

type server struct {
	pb.UnsafeWorkspaceServiceServer
	pb.UnsafeAgentServiceServer
	pb.UnsafeSnapshotServiceServer
	pb.UnsafeExecServiceServer
	pb.UnsafeFileServiceServer
	pb.UnsafeProviderServiceServer
	pb.UnsafeInferenceServiceServer
	pb.UnsafePolicyServiceServer
	pb.UnsafeDraftServiceServer
	pb.UnsafeSettingsServiceServer
	pb.UnsafeSessionServiceServer
	pb.UnsafeTokenServiceServer
	pb.UnsafeUserServiceServer
	pb.UnsafeRepoServiceServer
	pb.UnsafeImageServiceServer
	pb.UnsafeAuditServiceServer
	Config
}

// NewServer returns a server for connections whose TLS, if any, has been ended already.
func NewServer(config Config) *grpc.Server {
	s := &server{Config: config} // Unsafe means that a method which is missing fails to compile
	g := grpc.NewServer(
		grpc.Creds(transport{insecure.NewCredentials()}),
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (response any, err error) {
			err = s.call(ctx, info.FullMethod, func(ctx context.Context) (err error) {
				response, err = handle(ctx, request)
				return err
			})
			return response, err
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return s.call(stream.Context(), info.FullMethod, func(ctx context.Context) error { return handle(service, authenticated{stream, ctx}) })
		}),
		grpc.MaxRecvMsgSize(maxMessage), grpc.MaxConcurrentStreams(maxStreams), grpc.MaxHeaderListSize(16<<10), grpc.ConnectionTimeout(10*time.Second),
		// A client that has died must not keep a workspace awake.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute, MaxConnectionIdle: 15 * time.Minute}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
	)
	pb.RegisterWorkspaceServiceServer(g, s)
	pb.RegisterAgentServiceServer(g, s)
	pb.RegisterSnapshotServiceServer(g, s)
	pb.RegisterExecServiceServer(g, s)
	pb.RegisterFileServiceServer(g, s)
	pb.RegisterProviderServiceServer(g, s)
	pb.RegisterInferenceServiceServer(g, s)
	pb.RegisterPolicyServiceServer(g, s)
	pb.RegisterDraftServiceServer(g, s)
	pb.RegisterSettingsServiceServer(g, s)
	pb.RegisterSessionServiceServer(g, s)
	pb.RegisterTokenServiceServer(g, s)
	pb.RegisterUserServiceServer(g, s)
	pb.RegisterRepoServiceServer(g, s)
	pb.RegisterImageServiceServer(g, s)
	pb.RegisterAuditServiceServer(g, s)
	grpc_health_v1.RegisterHealthServer(g, newHealth(g, config.Ready))
	reflection.Register(g)
	return g
}

// transport hands each call its connection.
type transport struct {
	credentials.TransportCredentials
}

type connection struct{ net.Conn }

func (connection) AuthType() string { return "postern" }

func (transport) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return conn, connection{conn}, nil
}

type authenticated struct {
	grpc.ServerStream
	ctx context.Context
}

func (a authenticated) Context() context.Context { return a.ctx }

type actorKey struct{}

// actor is who makes the call. Without one it is nobody, whom control refuses.
func actor(ctx context.Context) control.Actor {
	caller, _ := ctx.Value(actorKey{}).(control.Actor)
	return caller
}

// call is around every method. Health is open to all, and reflection, which tells nothing that is not published, needs no identity.
func (s *server) call(ctx context.Context, method string, handle func(context.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.Control.Log.Error("panic in a call", "method", method, "cause", cause, "stack", string(debug.Stack()))
			err = errors.New("panic")
		}
		err = s.status(ctx, method, err)
	}()
	if strings.HasPrefix(method, "/grpc.health.") {
		return handle(ctx)
	}
	from, _ := peer.FromContext(ctx)
	chain, err := s.Admit(from.AuthInfo.(connection).Conn)
	if err != nil {
		return err
	} else if strings.HasPrefix(method, "/grpc.reflection.") {
		return handle(ctx)
	}
	caller, err := s.authenticate(metadata.ValueFromIncomingContext(ctx, "authorization"), chain, from.Addr.String())
	if err != nil {
		return err
	}
	seat, err := s.Drain.Join(nil)
	if err != nil {
		return err
	}
	defer seat.Leave()
	seat.SetBusy(!endless[method])
	return handle(context.WithValue(ctx, actorKey{}, caller))
}

// endless are the calls that may go on for as long as the client listens, so a drain does not wait for them.
var endless = map[string]bool{
	pb.WorkspaceService_Watch_FullMethodName: true, pb.FileService_WatchFiles_FullMethodName: true, pb.AgentService_ReadAgentLog_FullMethodName: true,
}

// authenticate prefers a token, so that one service with one certificate can act for several users.
func (s *server) authenticate(authorization []string, chain []*x509.Certificate, client string) (control.Actor, error) {
	if len(authorization) == 0 && len(chain) > 0 {
		return s.Control.Auth.ByCertificate(chain, client)
	}
	if words := strings.Fields(strings.Join(authorization, " ")); len(words) == 2 && strings.EqualFold(words[0], "bearer") {
		return s.Control.Auth.ByToken(words[1], client)
	}
	return control.Actor{}, fault.New(fault.Unauthenticated, "the call has no token; make one with `token create`, and send it once, as \"authorization: Bearer TOKEN\"")
}

var faultCodes = map[fault.Kind]codes.Code{
	fault.Invalid: codes.InvalidArgument, fault.NotFound: codes.NotFound, fault.Exists: codes.AlreadyExists,
	fault.Denied: codes.PermissionDenied, fault.Limit: codes.ResourceExhausted, fault.Unavailable: codes.Unavailable,
	fault.Conflict: codes.FailedPrecondition, fault.Unauthenticated: codes.Unauthenticated,
}

// status never passes on the text of an error that was not written for users.
func (s *server) status(ctx context.Context, method string, err error) error {
	code, isFault := faultCodes[fault.KindOf(err)]
	_, isStatus := err.(interface{ GRPCStatus() *status.Status })
	switch {
	case err == nil, isStatus:
		return err
	case errors.Is(err, control.ErrStale):
		return status.Error(codes.Aborted, fault.Message(err))
	case isFault:
		return status.Error(code, fault.Message(err))
	case ctx.Err() != nil:
		return status.FromContextError(ctx.Err()).Err()
	}
	s.Control.Log.Error("call failed", "method", method, "error", err)
	return status.Error(codes.Internal, fault.Message(err))
}
