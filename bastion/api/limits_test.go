package api

import (
	"context"
	"crypto/x509"
	"net"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	pb "github.com/postern-ssh/postern/bastion/api/posternv1"
	"github.com/postern-ssh/postern/bastion/control"
	"github.com/postern-ssh/postern/internal/fault"
)

func TestAStrangerIsRefusedBeforeTheRequestIsRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := bufconn.Listen(1 << 16)
		server := NewServer(Config{Control: new(control.Control), Admit: func(net.Conn) ([]*x509.Certificate, error) { return nil, nil }})
		go func() { _ = server.Serve(listener) }()
		defer server.Stop()
		conn, err := grpc.NewClient("passthrough:gateway", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		ctx, cancel := context.WithTimeout(t.Context(), requestWait)
		defer cancel()
		call, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, pb.InferenceService_GetRoute_FullMethodName)
		if err == nil {
			err = call.RecvMsg(new(pb.GetRouteResponse)) // with nothing sent
		}
		if status.Code(err) != codes.Unauthenticated {
			t.Errorf("got %v", err)
		}
	})
}

type idleStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s idleStream) Context() context.Context { return s.ctx }
func (idleStream) RecvMsg(any) error          { return nil }

func TestCallsAreLimitedForEachUserAndAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l limits
		// open starts calls that last, and counts those that are served and those that are refused.
		open := func(calls int, user, address string, received bool) (served, refused int) {
			results := make(chan bool, 2*calls)
			for range calls {
				go func() {
					err := l.serve(idleStream{ctx: t.Context()}, false, user, &net.TCPAddr{IP: net.ParseIP(address)}, func(s grpc.ServerStream) error {
						if received {
							_ = s.RecvMsg(new(pb.GetRouteRequest))
						}
						results <- true
						<-t.Context().Done()
						return nil
					})
					if fault.KindOf(err) == fault.Limit {
						results <- false
					}
				}()
			}
			for synctest.Wait(); len(results) > 0; {
				if <-results {
					served++
				} else {
					refused++
				}
			}
			return served, refused
		}
		const reading = maxRequestBytes / maxMessage
		for _, c := range []struct {
			calls           int
			user, address   string
			received        bool
			served, refused int
		}{
			{maxUserCalls + 1, "alice", "192.0.2.1", false, reading, 1},
			{maxUserCalls + 1, "bob", "192.0.2.1", true, maxUserCalls, 1},
			{maxOpenCalls, "", "2001:db8::1", false, reading, 0},
			{1, "", "2001:db8::2", true, 0, 1},
			{1, "", "192.0.2.1", true, 1, 0},
		} {
			if served, refused := open(c.calls, c.user, c.address, c.received); served != c.served || refused != c.refused {
				t.Errorf("%+v: %d are served, and %d refused", c, served, refused)
			}
		}
	})
}
