package permissiontest

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/dynamicpb"
)

const onW = `"workspace": "$W"`

// allMethods has the API's methods by their own names, which are unique.
var allMethods = func() map[string]protoreflect.MethodDescriptor {
	methods := map[string]protoreflect.MethodDescriptor{}
	protoregistry.GlobalFiles.RangeFilesByPackage("postern.v1", func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			for all, j := file.Services().Get(i).Methods(), 0; j < all.Len(); j++ {
				methods[string(all.Get(j).Name())] = all.Get(j)
			}
		}
		return true
	})
	return methods
}()

// withToken sends no header for an empty token.
func withToken(ctx context.Context, token string) context.Context {
	if token == "" {
		return ctx
	}
	return metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+token)
}

// callByName sends one request, given as JSON. It reads the responses until they end or hold enough.
func (g *gateway) callByName(t *testing.T, token, name, request, enough string) (output string, err error) {
	t.Helper()
	method := allMethods[name]
	in := dynamicpb.NewMessage(method.Input())
	check(t, protojson.Unmarshal([]byte("{"+request+"}"), in))
	ctx, cancel := context.WithTimeout(withToken(t.Context(), token), patience)
	defer cancel()
	stream, err := g.api.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/"+string(method.Parent().FullName())+"/"+name)
	check(t, err)
	_, _ = stream.SendMsg(in), stream.CloseSend() // if they fail, RecvMsg says why
	for enough == "" || !strings.Contains(output, enough) {
		out := dynamicpb.NewMessage(method.Output())
		if err := stream.RecvMsg(out); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return output, err
		}
		output += protojson.Format(out)
		if field := out.Descriptor().Fields().ByName("data"); field != nil {
			output += string(out.Get(field).Bytes())
		}
	}
	return output, nil
}

func grpcFace(row operation) (attempt, string) {
	if why, ok := strings.CutPrefix(row.rpc, lacksPrefix); ok || row.rpc == "" {
		return nil, why
	}
	return func(s *scene, user string) (outcome, string) {
		output, err := s.callByName(s.T, s.tokens[user], row.rpc, s.expand(row.request), s.expand(row.shows))
		if err == nil {
			return allowed, output
		}
		return map[codes.Code]outcome{
			codes.PermissionDenied: forbidden, codes.NotFound: notFound, codes.Unauthenticated: refused, codes.InvalidArgument: rejected,
		}[status.Code(err)], output + err.Error()
	}, ""
}

// call prepares a row by the API.
func (s *scene) call(user, method, request string) {
	s.Helper()
	_, err := s.callByName(s.T, s.tokens[user], method, s.expand(request), "")
	check(s, err)
}

func byCall(user, method, request string) func(*scene) {
	return func(s *scene) { s.call(user, method, request) }
}
