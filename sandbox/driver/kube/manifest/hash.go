package manifest

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"sync"

	corev1 "k8s.io/api/core/v1"
)

// Hash covers everything that can make the pod for user and image differ from an earlier one, and the strings in more.
func (b *Builder) Hash(image, user string, more ...string) (string, error) {
	p := examplePlan()
	p.Image, p.Boot.User = image, user
	pod, err := b.SandboxPod(p)
	if err != nil {
		return "", err
	}
	hash := sha256.New()
	err = json.NewEncoder(hash).Encode(struct {
		Pod     *corev1.Pod
		Release string
		More    []string
	}{pod, BuildID(), more})
	return hex.EncodeToString(hash.Sum(nil)[:12]), err
}

// BuildID changes with the gateway's program, and so with the supervisor, even if its image keeps its tag.
// If possible it identifies the source code, so that replicas on different architectures agree.
var BuildID = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && identifiesSource(info.Main.Version) {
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

// identifiesSource reports whether Go took that version from a tag or a commit, with nothing changed since.
func identifiesSource(version string) bool {
	return strings.HasPrefix(version, "v") && !strings.HasSuffix(version, "+dirty")
}
