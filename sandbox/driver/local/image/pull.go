//go:build linux

package image

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/distribution/reference"
	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/remote"

	"github.com/postern-ssh/postern/internal/fault"
	"github.com/postern-ssh/postern/internal/plain"
)

const (
	pullTimeout = time.Hour
	maxName     = 512
	maxLayers   = 256
	maxNesting  = 3 // of indexes
	platform    = "linux/" + runtime.GOARCH
)

// parseName reads a name as the rest of the gateway does, so that the registry
// which an operator's rule has allowed is the one that is asked.
func parseName(image string) (name.Reference, error) {
	invalid := fault.New(fault.Invalid, "that is not an image's name; write it in lower case, without a scheme or a password, as in registry.example.com/team/workspace:2")
	named, err := reference.ParseDockerRef(image)
	if err != nil || len(image) > maxName {
		return nil, invalid
	}
	host, rest, _ := strings.Cut(named.String(), "/")
	if !strings.ContainsAny(host, ".:") {
		host += ":443" // or it would be taken for a folder of the default registry
	}
	var options []name.Option
	if loopback(host) {
		options = append(options, name.Insecure)
	}
	parsed, err := name.ParseReference(host+"/"+rest, options...)
	if err != nil {
		return nil, invalid
	}
	return parsed, nil
}

func (c *Cache) pull(ctx context.Context, title string, reference name.Reference, progress func(string)) (_ Image, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, pullTimeout, fault.New(fault.Unavailable, "pulling %s took more than an hour; use a smaller image or a nearer registry", title))
	defer cancel()
	defer func() {
		if err != nil && ctx.Err() != nil {
			err = context.Cause(ctx)
		} else if err != nil {
			err = explain(err, title, reference.Context().RegistryStr())
		}
	}()
	progress("looking up the image " + title)
	client := newClient(c.config, reference.Context().Registry)
	defer client.close()
	puller, err := client.puller(ctx, reference.Context())
	if err != nil {
		return Image{}, err
	}
	descriptor, err := findManifest(ctx, puller, reference)
	if err != nil {
		return Image{}, err
	}
	digest := fmt.Sprintf("%x", sha256.Sum256(descriptor.Manifest))
	done, err := c.lock(ctx, digest, progress)
	if err != nil {
		return Image{}, err
	}
	defer done()
	if image, ok := c.use(digest); ok {
		return image, nil
	}
	source, err := c.inspect(descriptor)
	if err != nil {
		return Image{}, err
	}
	client.layers.Store(true)
	if err := c.publish(c.path(c.images, digest), func(dir string) error { return c.build(ctx, dir, source, progress) }); err != nil {
		return Image{}, err
	}
	image, ok := c.use(digest)
	if !ok {
		return Image{}, fault.New(fault.Unavailable, "the gateway cannot read back what it unpacked; ask an admin to check its data folder")
	}
	return image, nil
}

// findManifest follows indexes to the image for this machine.
func findManifest(ctx context.Context, puller *remote.Puller, reference name.Reference) (*remote.Descriptor, error) {
	for range maxNesting {
		descriptor, err := puller.Get(ctx, reference)
		if err != nil || descriptor.MediaType.IsImage() {
			return descriptor, err
		}
		index, err := v1.ParseIndexManifest(bytes.NewReader(descriptor.Manifest))
		if err != nil || !descriptor.MediaType.IsIndex() {
			break
		}
		child, err := choose(index.Manifests)
		if err != nil {
			return nil, err
		}
		reference = reference.Context().Digest(child.String())
	}
	return nil, errNoImage
}

var errNoImage = fault.New(fault.Invalid, "it is not a container image in OCI's or Docker's current format; check the name, or push the image again")

// choose prefers the variant that every processor of this architecture runs.
func choose(children []v1.Descriptor) (v1.Hash, error) {
	var others []string
	var fallback *v1.Hash
	for _, child := range children {
		switch p := child.Platform; {
		case p != nil && p.OS+"/"+p.Architecture != platform:
			others = append(others, p.OS+"/"+p.Architecture)
		case p != nil && slices.Contains([]string{"", "v1", "v8"}, p.Variant):
			return child.Digest, nil
		case fallback == nil:
			fallback = &child.Digest
		}
	}
	if fallback != nil {
		return *fallback, nil
	}
	// Attestations are listed as images for no platform.
	return v1.Hash{}, wrongPlatform(slices.DeleteFunc(others, func(p string) bool { return p == "unknown/unknown" })...)
}

func wrongPlatform(platforms ...string) error {
	if len(platforms) == 0 {
		return errNoImage
	}
	return fault.New(fault.Invalid, "it is made for %s, and the gateway's machine is %s; use an image that is built for that", excerpt(strings.Join(platforms, ", ")), platform)
}

// excerpt makes an image's or a registry's own words fit for a message.
func excerpt(s string) string { return plain.Clip(plain.Line(s), 120) }

// source is an image whose layers are still at the registry.
type source struct {
	v1.Image
	layers []v1.Descriptor
	bytes  int64
	env    []string
}

// inspect refuses what it can before any layer is fetched.
func (c *Cache) inspect(descriptor *remote.Descriptor) (s source, err error) {
	if s.Image, err = descriptor.Image(); err != nil {
		return s, err
	}
	manifest, err := s.Manifest()
	if err != nil || !manifest.Config.MediaType.IsConfig() {
		return s, errNoImage
	}
	if s.layers = manifest.Layers; len(s.layers) > maxLayers {
		return s, fault.New(fault.Limit, "it has more than %d layers; use an image with fewer", maxLayers)
	}
	for _, layer := range s.layers {
		if layer.Size < 0 || layer.Size > c.limits.bytes-s.bytes {
			return s, c.limits.tooLarge()
		}
		s.bytes += layer.Size
	}
	config, err := s.ConfigFile()
	if err != nil {
		return s, err
	}
	if made := config.OS + "/" + config.Architecture; made != platform {
		return s, wrongPlatform(made)
	}
	s.env = config.Config.Env
	return s, nil
}

func (c *Cache) build(ctx context.Context, dir string, s source, progress func(string)) error {
	image, err := readEnv(s.env)
	if err != nil {
		return err
	}
	t, err := newTree(filepath.Join(dir, rootDir), c.limits, c.config.KeepOwners)
	if err != nil {
		return err
	}
	defer t.close()
	progress(fmt.Sprintf("fetching and unpacking %d MiB", (s.bytes+1<<20-1)>>20))
	m := &meter{total: s.bytes, progress: progress}
	for _, descriptor := range s.layers {
		layer, err := s.LayerByDigest(descriptor.Digest)
		if err != nil {
			return err
		}
		if err := fetchLayer(ctx, t, layer, m); err != nil {
			return err
		}
	}
	if image.Shell, err = t.findTools(image.Path); err != nil {
		return err
	}
	settings, err := json.Marshal(image)
	return errors.Join(err, os.WriteFile(filepath.Join(dir, settingsFile), settings, 0o600))
}

func fetchLayer(ctx context.Context, t *tree, layer v1.Layer, m *meter) error {
	blob, err := layer.Compressed()
	if err != nil {
		return err
	}
	defer blob.Close()
	m.blob = blob
	err = t.unpack(ctx, m)
	if err == nil || fault.KindOf(err) == fault.Invalid {
		// The digest is checked at the blob's end, and a mismatch explains a broken archive.
		_, _ = io.Copy(io.Discard, m)
	}
	if m.err != nil {
		return fault.Wrap(detail(m.err), fault.Unavailable, "a layer was cut short or does not match its digest; try again, and if it persists push the image again")
	}
	return err
}

// meter reads the layers one after another, tells how far it is, and keeps the registry's error apart from the archive's.
type meter struct {
	blob              io.Reader
	err               error
	read, told, total int64
	progress          func(string)
}

func (m *meter) Read(p []byte) (int, error) {
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.blob.Read(p)
	if err != io.EOF {
		m.err = err
	}
	if m.read += int64(n); m.read-m.told > max(m.total/10, 16<<20) {
		m.told = m.read
		m.progress(fmt.Sprintf("%d of %d MiB", m.read>>20, m.total>>20))
	}
	return n, err
}
