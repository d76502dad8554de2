package smoke

import (
	"archive/tar"
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

func TestWorkspaceImage(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "workspace", image: workspaceImage, script: "sleep infinity"})
	// ssh is only looked for: it will not even print its version for a uid without a name.
	run(t, ns.shell("workspace", `bash -c true; git version; command -v ssh; rsync --version; curl --version
		python3 -c 'import http.server, json, ssl'; ps; sha256sum --version
		test -x "$(git --exec-path)/git-remote-http"; test -s /etc/ssl/certs/ca-certificates.crt
		test -z "$(getent passwd 1000)"`)...)
}

func TestImageWithoutGit(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	ns.start(pod{name: "bare"})
	contains(t, run(t, ns.shell("bare", "command -v git || echo absent")...), "absent")
}

func TestUnknownImageFailsPromptly(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	began := time.Now()
	ns.create("%s", pod{name: "lost", image: "postern.test/absent:1"}.manifest())
	eventually(t, "ErrImagePull", ns.argv("events")...)
	contains(t, ns.kubectl("events"), "Failed to pull image")
	t.Logf("the pull failed %v after the pod's creation", time.Since(began).Round(100*time.Millisecond))
}

func TestPullFromLoopback(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	image := newImage(t)
	address := listen(t, "127.0.0.1", func(w http.ResponseWriter, r *http.Request) {
		reference := path.Base(r.URL.Path)
		if strings.Contains(r.URL.Path, "/manifests/") {
			reference = image.manifest
			w.Header().Set("Content-Type", manifestType)
		}
		w.Header().Set("Docker-Content-Digest", reference)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(image.blobs[reference]))
	})
	ns.start(pod{name: "pulled", image: strings.Replace(address, "127.0.0.1", "localhost", 1) + "/pulled:1", script: "busybox sleep 600"})
	eventually(t, "Successfully pulled", ns.argv("events")...)
}

// The cluster's own images cover the docker format.
func TestLoadOCIArchive(t *testing.T) {
	t.Parallel()
	ns := newNamespace(t)
	image, name := newImage(t), "postern.test/"+ns.name+":1"
	layout := fstest.MapFS{
		"oci-layout": {Data: []byte(`{"imageLayoutVersion": "1.0.0"}`)},
		"index.json": {Data: fmt.Appendf(nil, `{"schemaVersion": 2, "manifests": [{%s,
			"annotations": {"org.opencontainers.image.ref.name": %q}}]}`, image.describe(manifestType, image.manifest), name)},
	}
	for digest, blob := range image.blobs {
		layout["blobs/"+strings.Replace(digest, ":", "/", 1)] = &fstest.MapFile{Data: blob}
	}
	file := filepath.Join(t.TempDir(), "image.tar")
	if err := os.WriteFile(file, archive(t, layout), 0o600); err != nil {
		t.Fatal(err)
	}
	run(t, "testcluster", "load", file)
	ns.start(pod{name: "loaded", image: name, script: "busybox sleep 600"})
}

const manifestType = "application/vnd.oci.image.manifest.v1+json"

// An image is its blobs by digest, and the digest of the one that is its manifest.
type image struct {
	blobs    map[string][]byte
	manifest string
}

// newImage returns a busybox whose layer no node has yet.
func newImage(t *testing.T) image {
	t.Helper()
	busybox, err := os.ReadFile("/bin/busybox")
	if err != nil {
		t.Fatal(err)
	}
	i := image{blobs: map[string][]byte{}}
	layer := i.add(archive(t, fstest.MapFS{
		"bin/busybox": {Data: busybox, Mode: 0o755},
		"bin/sh":      {Data: busybox, Mode: 0o755},
		"unique":      {Data: []byte(rand.Text())},
	}))
	config := i.add(fmt.Appendf(nil, `{"architecture": %q, "os": "linux", "config": {"Env": ["PATH=/bin"]},
		"rootfs": {"type": "layers", "diff_ids": [%q]}}`, runtime.GOARCH, layer))
	i.manifest = i.add(fmt.Appendf(nil, `{"schemaVersion": 2, "mediaType": %q, "config": {%s}, "layers": [{%s}]}`, manifestType,
		i.describe("application/vnd.oci.image.config.v1+json", config), i.describe("application/vnd.oci.image.layer.v1.tar", layer)))
	return i
}

func (i image) add(blob []byte) (digest string) {
	digest = fmt.Sprintf("sha256:%x", sha256.Sum256(blob))
	i.blobs[digest] = blob
	return digest
}

func (i image) describe(mediaType, digest string) string {
	return fmt.Sprintf(`"mediaType": %q, "digest": %q, "size": %d`, mediaType, digest, len(i.blobs[digest]))
}

func archive(t *testing.T, files fstest.MapFS) []byte {
	t.Helper()
	var buffer bytes.Buffer
	w := tar.NewWriter(&buffer)
	if err := w.AddFS(files); err != nil {
		t.Fatal(err)
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}
