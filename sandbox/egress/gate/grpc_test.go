package gate

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-ssh/postern/store"
)

// chat echoes each message, apart from those that order something else.
func chat(_ any, stream grpc.ServerStream) error {
	if got := metadata.ValueFromIncomingContext(stream.Context(), "authorization"); len(got) != 1 || got[0] != "Bearer "+testValue {
		return status.Error(codes.Unauthenticated, "wrong key")
	}
	stream.SetTrailer(metadata.Pairs("cost", "7", "echo", testValue))
	for {
		var message wrapperspb.StringValue
		switch err := stream.RecvMsg(&message); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case message.Value == "fail":
			return status.Error(codes.NotFound, "no such thing")
		case message.Value == "leak":
			message.Value = "it is " + testValue + "."
		}
		if err := stream.SendMsg(&message); err != nil {
			return err
		}
	}
}

type chatClient struct {
	*testGate
	conn *grpc.ClientConn
}

func (c chatClient) call(pairs ...string) grpc.ClientStream {
	ctx, cancel := context.WithTimeout(metadata.AppendToOutgoingContext(c.t.Context(), pairs...), hang)
	c.t.Cleanup(cancel)
	return must(c.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, "/Chat/Talk"))
}

func (c chatClient) says(stream grpc.ClientStream, text, want string) {
	c.t.Helper()
	var reply wrapperspb.StringValue
	if err := errors.Join(stream.SendMsg(wrapperspb.String(text)), stream.RecvMsg(&reply)); err != nil || reply.Value != want {
		c.t.Fatalf("%.40q was answered with %.40q, %v", text, reply.Value, err)
	}
}

func (c chatClient) ends(stream grpc.ClientStream, code codes.Code, text string) {
	c.t.Helper()
	if err := stream.RecvMsg(new(wrapperspb.StringValue)); status.Code(err) != code || !strings.Contains(err.Error(), text) {
		c.t.Fatalf("the call ended with %v; want %v and %q", err, code, text)
	}
}

func TestGRPCKeepsItsMessagesAndStatus(t *testing.T) {
	for _, secure := range []bool{false, true} {
		g := newTestGate(t, store.Provider{Type: "generic"})
		serverSide, clientSide := insecure.NewCredentials(), insecure.NewCredentials()
		if secure {
			serverSide, clientSide = credentials.NewTLS(g.serverTLS), credentials.NewTLS(g.clientTLS)
		}
		server := grpc.NewServer(grpc.Creds(serverSide), grpc.UnknownServiceHandler(chat))
		go func() { _ = server.Serve(g.server) }()
		c := chatClient{g, must(grpc.NewClient("passthrough:///"+g.server.Addr().String(), grpc.WithTransportCredentials(clientSide), grpc.WithContextDialer(g.dial)))}
		t.Cleanup(func() { _ = c.conn.Close() })
		key := []string{"authorization", "Bearer " + g.placeholder}

		stream := c.call(key...)
		for i := range testValue {
			c.says(stream, "yes "+testValue[:i], "yes "+testValue[:i])
		}
		c.says(stream, strings.Repeat("sk-made", 300_000), strings.Repeat("sk-made", 300_000))
		c.says(stream, "leak", "it is "+strings.Repeat("*", len(testValue))+".")
		_ = stream.CloseSend()
		if err := stream.RecvMsg(new(wrapperspb.StringValue)); !errors.Is(err, io.EOF) || strings.Join(append(stream.Trailer()["cost"], stream.Trailer()["echo"]...), " ") != "7 "+g.placeholder {
			t.Fatalf("the call ended with %v and %v", err, stream.Trailer())
		}

		// The server ends these calls while the client could still send.
		stream = c.call(key...)
		c.says(stream, "hello", "hello")
		_ = stream.SendMsg(wrapperspb.String("fail"))
		c.ends(stream, codes.NotFound, "no such thing")
		for range 20 {
			stream = c.call("authorization", "Bearer wrong")
			c.ends(stream, codes.Unauthenticated, "wrong key")
			if header, _ := stream.Header(); header != nil || len(stream.Trailer()) != 1 {
				t.Fatalf("a trailers-only reply has the header %v and the trailer %v", header, stream.Trailer())
			}
		}
		c.ends(c.call("authorization", "Bearer postern"+strings.Repeat("0", 32)), codes.PermissionDenied, "belongs to no attached provider")

		stream = c.call(key...)
		c.says(stream, "hello", "hello")
		server.Stop()
		c.ends(stream, codes.Unavailable, "")
	}
}
