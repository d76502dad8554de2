//go:build linux

package image

import (
	"cmp"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/sandbox/protocol"
)

const (
	// An environment that is too large would keep every process from starting.
	maxEnv      = 64 << 10
	defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
)

func readEnv(entries []string) (image Image, err error) {
	if all := strings.Join(entries, " "); len(all) > maxEnv || strings.ContainsRune(all, 0) {
		return image, fault.New(fault.Invalid, "its ENV is larger than %d KiB or holds a zero byte; build it again with a smaller ENV of plain text", maxEnv>>10)
	}
	env := map[string]string{"LANG": "C.UTF-8"}
	for _, entry := range entries {
		// These two families are the supervisor's and the session's to set.
		if name, value, ok := strings.Cut(entry, "="); ok && name != "" && !strings.HasPrefix(name, "POSTERN_") && !strings.HasPrefix(name, "SSH_") {
			env[name] = value
		}
	}
	image.Path = cmp.Or(env["PATH"], defaultPath)
	delete(env, "PATH")
	for _, name := range slices.Sorted(maps.Keys(env)) {
		image.Env = append(image.Env, name+"="+env[name])
	}
	return image, nil
}

// findTools runs before the image gets its name, so that a broken push never replaces an image that works.
func (t *tree) findTools(searchPath string) (shell string, err error) {
	i := slices.IndexFunc(protocol.Shells, t.executable)
	if i < 0 {
		return "", fault.New(fault.Invalid, "it has no shell; use an image with bash or /bin/sh, and git")
	}
	for dir := range strings.SplitSeq(searchPath, ":") {
		if path.IsAbs(dir) && t.executable(dir+"/git") {
			return protocol.Shells[i], nil
		}
	}
	return "", fault.New(fault.Invalid, "it has no git on its PATH; add git to it, or use an image that has it")
}

func (t *tree) executable(name string) bool {
	name, err := t.resolve(name)
	if err != nil {
		return false
	}
	info, err := t.root.Lstat(name)
	return err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0
}
