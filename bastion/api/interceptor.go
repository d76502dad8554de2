package api

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"runtime/debug"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

// interceptor authenticates each call, counts it for the drain, and turns its error into a status.
type interceptor struct{ Config }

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
func (i *interceptor) call(ctx context.Context, method string, handle func(context.Context) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			i.Control.Log.Error("panic in a call", "method", method, "cause", cause, "stack", string(debug.Stack()))
			err = errors.New("panic")
		}
		err = i.status(ctx, method, err)
	}()
	if strings.HasPrefix(method, "/grpc.health.") {
		return handle(ctx)
	}
	from, _ := peer.FromContext(ctx)
	chain, err := i.Admit(from.AuthInfo.(connection).Conn)
	if err != nil {
		return err
	} else if strings.HasPrefix(method, "/grpc.reflection.") {
		return handle(ctx)
	}
	caller, err := i.authenticate(metadata.ValueFromIncomingContext(ctx, "authorization"), chain, from.Addr.String())
	if err != nil {
		return err
	}
	activity, err := i.Drain.Join(nil)
	if err != nil {
		return err
	}
	defer activity.Leave()
	activity.SetBusy(!endless[method])
	return handle(context.WithValue(ctx, actorKey{}, caller))
}

// endless are the calls that may go on for as long as the client listens, so a drain does not wait for them.
var endless = map[string]bool{
	pb.WorkspaceService_Watch_FullMethodName: true, pb.FileService_WatchFiles_FullMethodName: true, pb.AgentService_ReadAgentLog_FullMethodName: true,
}

// authenticate prefers a token, so that one service with one certificate can act for several users.
func (i *interceptor) authenticate(authorization []string, chain []*x509.Certificate, client string) (control.Actor, error) {
	if len(authorization) == 0 && len(chain) > 0 {
		return i.Control.Auth.ByCertificate(chain, client)
	}
	if words := strings.Fields(strings.Join(authorization, " ")); len(words) == 2 && strings.EqualFold(words[0], "bearer") {
		return i.Control.Auth.ByToken(words[1], client)
	}
	return control.Actor{}, fault.New(fault.Unauthenticated, "the call has no token; make one with `token create`, and send it in one header, as \"authorization: Bearer TOKEN\"")
}

var faultCodes = map[fault.Kind]codes.Code{
	fault.Invalid: codes.InvalidArgument, fault.NotFound: codes.NotFound, fault.Exists: codes.AlreadyExists,
	fault.Denied: codes.PermissionDenied, fault.Limit: codes.ResourceExhausted, fault.Unavailable: codes.Unavailable,
	fault.Conflict: codes.FailedPrecondition, fault.Unauthenticated: codes.Unauthenticated,
}

// status never passes on the text of an error that was not written for users.
func (i *interceptor) status(ctx context.Context, method string, err error) error {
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
	i.Control.Log.Error("call failed", "method", method, "error", err)
	return status.Error(codes.Internal, fault.Message(err))
}
