package api

import (
	"context"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/postern-ssh/postern/bastion/accept"
	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/quota"
)

const (
	maxMessage = 4 << 20
	maxFields  = 1 << 17 // of one message
	maxStreams = 256     // of one connection
	// streamWindow is what a client may send ahead of one call's reading. gRPC would let it grow to 16 MiB.
	streamWindow = 512 << 10

	// These are over all connections of one user, or of one address for the calls that need no identity.
	maxUserCalls, maxOpenCalls = 2048, 128
	maxRequestBytes            = 64 << 20
	maxInputBytes              = 256 << 20
	requestWait                = time.Minute
)

var errRequestBytes = fault.New(fault.Limit, "your requests under way have over %d MiB together; make fewer calls at once", maxRequestBytes>>20)

// limits bounds the calls of each user, and the memory of their requests.
type limits struct{ calls, bytes, input quota.Table }

// serve runs a call for user, or for its address if user is empty.
func (l *limits) serve(stream grpc.ServerStream, clientStreams bool, user string, from net.Addr, handle func(grpc.ServerStream) error) error {
	limit := quota.Limit{Holder: user, Max: maxUserCalls}
	if user == "" {
		limit = quota.Limit{Holder: "from " + accept.Source(from).String(), Max: maxOpenCalls}
	}
	call := l.calls.TryTake(1, limit)
	if call == nil {
		return fault.New(fault.Limit, "you have %d calls under way, which is the limit; end some", limit.Max)
	}
	defer call.Release()
	if clientStreams && user != "" {
		// It may wait for input for hours, so its messages count only once they have come.
		input := &streamedInput{ServerStream: stream, held: &l.input, limit: quota.Limit{Holder: user, Max: maxInputBytes}}
		context.AfterFunc(stream.Context(), input.release)
		return handle(input)
	}
	// A request's size is known only once it has been read.
	waiting, cancel := context.WithTimeoutCause(stream.Context(), requestWait, errRequestBytes)
	defer cancel()
	request, err := l.bytes.Take(waiting, maxMessage, quota.Limit{Holder: limit.Holder, Max: maxRequestBytes})
	if err != nil {
		return err
	}
	defer request.Release()
	if clientStreams {
		return handle(stream)
	}
	return handle(oneRequest{stream, func(size int) {
		if request.Shrink(int64(size)); user == "" {
			call.Release() // many clients behind one proxy may watch the health
		}
	}})
}

// oneRequest is a call whose client sends one message.
type oneRequest struct {
	grpc.ServerStream
	received func(size int)
}

func (r oneRequest) RecvMsg(into any) error {
	err := r.ServerStream.RecvMsg(into)
	if message, ok := into.(proto.Message); ok && err == nil {
		r.received(proto.Size(message))
	}
	return err
}

// streamedInput is a call whose client sends many messages. It holds one at a time, for as long as its sandbox takes.
type streamedInput struct {
	grpc.ServerStream
	held  *quota.Table
	limit quota.Limit
	share atomic.Pointer[quota.Share]
}

func (s *streamedInput) RecvMsg(into any) error {
	s.release()
	err := s.ServerStream.RecvMsg(into)
	message, ok := into.(proto.Message)
	if !ok || err != nil {
		return err
	}
	share := s.held.TryTake(int64(proto.Size(message)), s.limit)
	if share == nil {
		return fault.New(fault.Limit, "your calls have over %d MiB of input that their programs have not read; send smaller messages, or make fewer calls at once", maxInputBytes>>20)
	}
	// The call may have ended while another goroutine read.
	if s.share.Store(share); s.Context().Err() != nil {
		s.release()
	}
	return nil
}

func (s *streamedInput) release() {
	if share := s.share.Swap(nil); share != nil {
		share.Release()
	}
}
