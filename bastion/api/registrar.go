package api

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/peer"
)

// registrar puts authentication and limits around every method. gRPC's own interceptors would not
// do: it reads and decodes a unary request before it runs them, so a stranger could fill the memory.
type registrar struct {
	*grpc.Server
	interceptor interceptor
	limits      limits
}

// RegisterService registers a unary method as a stream of one message each way, which is the same on the wire.
func (r *registrar) RegisterService(service *grpc.ServiceDesc, implementation any) {
	guarded := *service
	guarded.Methods, guarded.Streams = nil, slices.Clone(service.Streams)
	for _, method := range service.Methods {
		guarded.Streams = append(guarded.Streams, grpc.StreamDesc{StreamName: method.MethodName, Handler: func(server any, stream grpc.ServerStream) error {
			response, err := method.Handler(server, stream.Context(), stream.RecvMsg, nil)
			if err != nil {
				return err
			}
			return stream.SendMsg(response)
		}})
	}
	for i, method := range guarded.Streams {
		guarded.Streams[i].Handler = r.guard("/"+service.ServiceName+"/"+method.StreamName, method)
	}
	r.Server.RegisterService(&guarded, implementation)
}

func (r *registrar) guard(name string, method grpc.StreamDesc) grpc.StreamHandler {
	return func(server any, stream grpc.ServerStream) error {
		return r.interceptor.call(stream.Context(), name, func(ctx context.Context) error {
			from, _ := peer.FromContext(ctx)
			return r.limits.serve(authenticated{stream, ctx}, method.ClientStreams, actor(ctx).User, from.Addr, func(stream grpc.ServerStream) error {
				return method.Handler(server, stream)
			})
		})
	}
}
