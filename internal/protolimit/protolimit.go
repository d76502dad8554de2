// Package protolimit bounds the fields of a gRPC message before it is decoded. Its size alone
// is no bound: an empty element takes 2 bytes on the wire, and up to 100 in memory.
package protolimit

import (
	"fmt"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Fields has a server refuse a message with more fields than limit, at all depths together. Each element of a list counts.
func Fields(limit int) grpc.ServerOption { return grpc.ForceServerCodecV2(newCodec(limit)) }

type codec struct {
	encoding.CodecV2
	limit int
}

func newCodec(limit int) codec { return codec{encoding.GetCodecV2(protocodec.Name), limit} }

func (c codec) Unmarshal(data mem.BufferSlice, into any) error {
	message, ok := into.(proto.Message)
	if !ok {
		return fmt.Errorf("%T is not a protobuf message", into)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	if remaining(buffer.ReadOnlyData(), message.ProtoReflect().Descriptor(), c.limit) < 0 {
		return fmt.Errorf("the message has more than %d fields and list elements; send fewer", c.limit)
	}
	return proto.Unmarshal(buffer.ReadOnlyData(), message)
}

// remaining subtracts the fields in wire from limit, and stops below zero. It leaves a malformed message to the decoder.
func remaining(wire []byte, kind protoreflect.MessageDescriptor, limit int) int {
	for len(wire) > 0 && limit >= 0 {
		number, wireType, length := protowire.ConsumeField(wire)
		if length < 0 {
			break
		}
		limit--
		if field := kind.Fields().ByNumber(number); field != nil && field.Message() != nil && wireType == protowire.BytesType {
			_, _, tag := protowire.ConsumeTag(wire)
			inner, _ := protowire.ConsumeBytes(wire[tag:])
			limit = remaining(inner, field.Message(), limit)
		}
		wire = wire[length:]
	}
	return limit
}
