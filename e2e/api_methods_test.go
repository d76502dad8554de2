package e2e

import (
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// allMethods returns the API's methods by their own names, which are unique.
func allMethods() map[string]protoreflect.MethodDescriptor {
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
}
