package api

import (
	"context"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/postern-ssh/postern/internal/fault"
)

// largeInput is a client that always has another message of 1 MiB.
type largeInput struct {
	grpc.ServerStream
	ctx  context.Context
	data []byte
}

func (l largeInput) Context() context.Context { return l.ctx }

func (l largeInput) RecvMsg(into any) error {
	into.(*wrapperspb.BytesValue).Value = l.data
	return nil
}

func TestUnreadInputIsLimitedForEachUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var l limits
		ctx, endCalls := context.WithCancel(t.Context())
		data := make([]byte, 1<<20-4) // with its tag and length, 1 MiB
		receive := func(ctx context.Context, user string) error {
			return l.serve(largeInput{ctx: ctx, data: data}, true, user, nil, func(stream grpc.ServerStream) error {
				_ = stream.RecvMsg(new(wrapperspb.BytesValue)) // only the last one is held
				return stream.RecvMsg(new(wrapperspb.BytesValue))
			})
		}
		for i := range maxInputBytes >> 20 {
			if err := receive(ctx, "alice"); err != nil {
				t.Fatalf("call %d: %v", i, err)
			}
		}
		if err := receive(ctx, "alice"); fault.KindOf(err) != fault.Limit {
			t.Errorf("past the limit: %v", err)
		}
		if err := receive(ctx, "bob"); err != nil {
			t.Errorf("another user: %v", err)
		}
		endCalls()
		synctest.Wait()
		if err := receive(t.Context(), "alice"); err != nil {
			t.Errorf("after the calls have ended: %v", err)
		}
	})
}
