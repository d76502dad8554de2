//go:build linux

package rig

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
)

// MarkerFile holds the marker of an image that Push made.
const MarkerFile = "/etc/image-marker"

// ImageRegistry is an image registry on loopback.
type ImageRegistry struct {
	Host string // with its port
	// Requests has a line for each that did not come from a push: method and path.
	Requests Output
	// Locked makes it refuse every pull.
	Locked atomic.Bool

	t testing.TB
}

// NewRegistry serves for the length of the test.
func NewRegistry(t testing.TB) *ImageRegistry {
	t.Helper()
	r, backend := &ImageRegistry{t: t}, registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	r.Host = strings.TrimPrefix(Serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if !strings.HasPrefix(request.UserAgent(), "rig") {
			_, _ = fmt.Fprintln(&r.Requests, request.Method, request.URL.Path)
			if r.Locked.Load() {
				w.Header().Set("WWW-Authenticate", `Basic realm="rig"`)
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
		}
		backend.ServeHTTP(w, request)
	})), "http://")
	return r
}

// Push makes a working image, with marker in MarkerFile and env as its ENV, and
// returns its full name. repository may have a tag.
func (r *ImageRegistry) Push(repository, marker string, env ...string) string {
	r.t.Helper()
	return r.PushImage(repository, Image{Env: env, Files: []File{{Path: MarkerFile, Text: marker + "\n"}}})
}

// Image is this machine's bash, git and small tools, and Files in a layer above them.
type Image struct {
	Env          []string
	Files        []File
	Volumes      []string
	Architecture string // this machine's, if empty
}

// File is a symbolic link if it has a Link, a folder if its Path ends with a slash, and otherwise a file.
type File struct {
	Path, Text, Link string
	Mode             int64 // zero means 0755
	Owner            int   // its user and its group
}

// PushImage returns the image's full name.
func (r *ImageRegistry) PushImage(repository string, image Image) string {
	r.t.Helper()
	tools, err := toolsLayer()
	Check(r.t, err)
	own, err := layerOf(image.Files, gzip.BestSpeed)
	Check(r.t, err)
	volumes := map[string]struct{}{}
	for _, path := range image.Volumes {
		volumes[path] = struct{}{}
	}
	base, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{
		OS: "linux", Architecture: cmp.Or(image.Architecture, runtime.GOARCH), Config: v1.Config{Env: image.Env, Volumes: volumes}, RootFS: v1.RootFS{Type: "layers"},
	})
	Check(r.t, err)
	whole, err := mutate.AppendLayers(base, tools, own)
	Check(r.t, err)
	tag, err := name.NewTag(r.Host + "/" + repository)
	Check(r.t, err)
	Check(r.t, remote.Write(tag, whole, remote.WithUserAgent("rig")))
	return tag.String()
}

var toolsLayer = sync.OnceValues(func() (v1.Layer, error) {
	gitCore, err := exec.Command("git", "--exec-path").Output()
	if err != nil {
		return nil, err
	}
	helpers := strings.TrimSpace(string(gitCore))
	sources := map[string]string{helpers + "/git-remote-http": helpers + "/git-remote-http"}
	for _, tool := range strings.Fields(`bash git cat chmod cp cut date dirname echo env false find grep head id ln ls
		mkdir mv nohup printenv readlink rm sed seq sleep sort stat tail tee touch tr true uname wc whoami`) {
		if sources["/usr/bin/"+tool], err = exec.LookPath(tool); err != nil {
			return nil, err
		}
	}
	libraries, err := exec.Command("ldd", slices.Collect(maps.Values(sources))...).Output()
	if len(libraries) == 0 { // it also fails if one program is static
		return nil, fmt.Errorf("ldd: %w", err)
	}
	for _, match := range regexp.MustCompile(`(/\S+) \(0x`).FindAllSubmatch(libraries, -1) {
		sources[string(match[1])] = string(match[1])
	}
	files := []File{
		{Path: "/bin", Link: "usr/bin"},
		{Path: "/usr/bin/sh", Link: "bash"},
		{Path: helpers + "/git", Link: "/usr/bin/git"},
		{Path: helpers + "/git-remote-https", Link: "git-remote-http"},
		{Path: filepath.Join(helpers, "../../share/git-core/templates/description")},
		{Path: "/etc/passwd", Text: "root:x:0:0::/root:/bin/bash\nnode:x:1000:1000::/home/node:/bin/sh\n"},
		{Path: "/etc/group", Text: "root:x:0:\nnode:x:1000:\n"},
		// As Debian's does.
		{Path: "/etc/profile", Text: "PATH=/usr/bin:/bin\nfor script in /etc/profile.d/*.sh; do . \"$script\"; done\n"},
	}
	for _, path := range slices.Sorted(maps.Keys(sources)) {
		content, err := os.ReadFile(sources[path])
		if err != nil {
			return nil, err
		}
		files = append(files, File{Path: path, Text: string(content)})
	}
	return layerOf(files, gzip.NoCompression) // compressing megabytes takes seconds under the race detector
})

func layerOf(files []File, level int) (v1.Layer, error) {
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, file := range files {
		header := &tar.Header{Name: strings.TrimPrefix(file.Path, "/"), Mode: cmp.Or(file.Mode, 0o755), Uid: file.Owner, Gid: file.Owner, Size: int64(len(file.Text))}
		if strings.HasSuffix(file.Path, "/") {
			header.Typeflag = tar.TypeDir
		} else if file.Link != "" {
			header.Typeflag, header.Linkname = tar.TypeSymlink, file.Link
		}
		if err := w.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := io.WriteString(w, file.Text); err != nil {
			return nil, err
		}
	}
	if err := w.Close(); err != nil {
		return nil, err
	}
	return tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(archive.Bytes())), nil }, tarball.WithCompressionLevel(level), tarball.WithCompressedCaching)
}
