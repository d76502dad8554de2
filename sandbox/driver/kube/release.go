package kube

import (
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"sync"
)

// release changes with the gateway's program, and so with the supervisor, even if its image keeps its tag.
// Where it can it names the source, on which replicas of different architectures agree.
var release = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && namesSource(info.Main.Version) {
		return info.Main.Version
	}
	hash := crc32.NewIEEE()
	name, _ := os.Executable()
	if program, err := os.Open(name); err == nil {
		_, _ = io.Copy(hash, program)
		_ = program.Close()
	}
	return fmt.Sprint(hash.Sum32())
})

// namesSource reports whether Go took that version from a tag or a commit, with nothing changed since.
func namesSource(version string) bool {
	return strings.HasPrefix(version, "v") && !strings.HasSuffix(version, "+dirty")
}
