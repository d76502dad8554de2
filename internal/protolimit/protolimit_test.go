package protolimit

import (
	"strings"
	"testing"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
)

func TestManyElementsAreRefusedBeforeTheyAreDecoded(t *testing.T) {
	const limit = 1000
	// With the message around them, they are one more.
	for elements, fits := range map[int]bool{limit - 1: true, limit: false, 100 * limit: false} {
		inner := &descriptorpb.DescriptorProto{ReservedName: make([]string, elements)}
		wire, err := proto.Marshal(&descriptorpb.FileDescriptorProto{MessageType: []*descriptorpb.DescriptorProto{inner}})
		if err != nil {
			t.Fatal(err)
		}
		var got descriptorpb.FileDescriptorProto
		allocations := testing.AllocsPerRun(1, func() { err = newCodec(limit).Unmarshal(mem.BufferSlice{mem.SliceBuffer(wire)}, &got) })
		if fits && (err != nil || !proto.Equal(got.MessageType[0], inner)) {
			t.Errorf("%d elements: %v", elements, err)
		} else if !fits && (err == nil || !strings.Contains(err.Error(), "more than 1000 fields") || got.MessageType != nil || allocations > 20) {
			t.Errorf("%d elements take %v allocations: %v", elements, allocations, err)
		}
	}
}
