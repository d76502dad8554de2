//go:build linux

// Package image pulls OCI images and keeps them unpacked for the local driver.
// An image's name, its registry and its content are all untrusted.
package image

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// What the cache's folder holds. Things get these names by a rename, once they are whole.
const (
	imagesDir  = "sha256"       // a folder for each manifest's digest
	ownedDir   = "sha256-owned" // likewise, with KeepOwners
	namesDir   = "names"        // a file for each name, with its digest
	partialDir = "partial"      // what is being made or removed

	rootDir      = "root"
	settingsFile = "image.json" // modified when the image was last used
)

// Image is an unpacked image that has a shell and git.
type Image struct {
	Digest string   `json:"-"` // of its manifest, in hex
	Root   string   `json:"-"` // the folder with its files
	Env    []string `json:"env"`
	Path   string   `json:"path"` // the value of PATH, which Env lacks
	Shell  string   `json:"shell"`
}

// Config sets up a Cache.
type Config struct {
	// Dir is made when it is first needed, and no other Cache may use it.
	Dir string
	// Dial makes every connection. registry is the host:port of the one that is at address or has pointed
	// there. It is empty for an address that an image names. Dial and Roots may be nil.
	Dial  func(ctx context.Context, registry, address string) (net.Conn, error)
	Roots *x509.CertPool
	// KeepOwners keeps files' modes, and their owners within jailproto.ImageIDs. It needs root.
	KeepOwners bool
}

// Cache is safe for concurrent use. Errors that an image or its registry causes are of type *fault.Error.
type Cache struct {
	config Config
	limits limits
	images string // imagesDir or ownedDir

	mu    sync.Mutex               // guards locks, and orders an image's use against its removal
	locks map[string]chan struct{} // by name or digest; a name's is taken first
}

// Open clears away what a killed gateway left unfinished.
func Open(config Config) (*Cache, error) {
	c := &Cache{config: config, limits: defaultLimits, images: imagesDir, locks: map[string]chan struct{}{}}
	if config.KeepOwners {
		c.images = ownedDir
	}
	return c, os.RemoveAll(c.path(partialDir))
}

func (c *Cache) path(names ...string) string {
	return filepath.Join(c.config.Dir, filepath.Join(names...))
}

// Get asks a registry only for a name that it does not have.
func (c *Cache) Get(ctx context.Context, name string, progress func(string)) (Image, error) {
	return c.get(ctx, name, false, progress)
}

// Refresh asks the registry what name stands for now. If that fails, the name keeps the image it had.
func (c *Cache) Refresh(ctx context.Context, name string, progress func(string)) (Image, error) {
	return c.get(ctx, name, true, progress)
}

func (c *Cache) get(ctx context.Context, name string, refresh bool, progress func(string)) (Image, error) {
	reference, err := parseName(name)
	if err != nil {
		return Image{}, err
	}
	record := c.path(namesDir, fmt.Sprintf("%x", sha256.Sum256([]byte(runtime.GOARCH+" "+reference.Name()))))
	cached := func() (Image, bool) {
		digest, err := os.ReadFile(record)
		if err != nil || refresh {
			return Image{}, false
		}
		return c.use(string(digest))
	}
	if image, ok := cached(); ok {
		return image, nil
	}
	done, err := c.lock(ctx, record, progress)
	if err != nil {
		return Image{}, err
	}
	defer done()
	if image, ok := cached(); ok {
		return image, nil
	}
	image, err := c.pull(ctx, name, reference, progress)
	if err != nil {
		return Image{}, err
	}
	return image, c.publish(record, func(partial string) error { return os.WriteFile(partial, []byte(image.Digest), 0o600) })
}

// lock lets one caller at a time work on key. If that one gives up, the next tries for itself.
func (c *Cache) lock(ctx context.Context, key string, progress func(string)) (done func(), err error) {
	for told := false; ; told = true {
		c.mu.Lock()
		released, held := c.locks[key]
		if !held {
			released = make(chan struct{})
			c.locks[key] = released
		}
		c.mu.Unlock()
		if !held {
			return func() {
				c.mu.Lock()
				defer c.mu.Unlock()
				delete(c.locks, key)
				close(released)
			}, nil
		}
		if !told {
			progress("waiting for the image, which is being pulled already")
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

// use marks the image as used, which keeps it until the caller's sandbox runs.
func (c *Cache) use(digest string) (image Image, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	file := c.path(c.images, digest, settingsFile)
	settings, err := os.ReadFile(file)
	if err != nil || json.Unmarshal(settings, &image) != nil {
		return Image{}, false
	}
	image.Digest, image.Root = digest, c.path(c.images, digest, rootDir)
	_, err = os.Stat(image.Root)
	return image, err == nil && os.Chtimes(file, time.Time{}, time.Now()) == nil
}

// publish gives target what build makes, or leaves nothing.
func (c *Cache) publish(target string, build func(partial string) error) error {
	partial := c.path(partialDir, rand.Text())
	if err := errors.Join(os.MkdirAll(filepath.Dir(partial), 0o700), os.MkdirAll(filepath.Dir(target), 0o700)); err != nil {
		return err
	}
	defer os.RemoveAll(partial)
	if err := build(partial); err != nil {
		return err
	}
	file, err := os.Open(partial)
	if err != nil {
		return err
	}
	defer file.Close()
	// A power cut must not leave a whole name on files with holes.
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = errors.Join(unix.Syncfs(int(file.Fd())), os.RemoveAll(target)) // one that use found damaged
	} else if err == nil {
		err = file.Sync()
	}
	if err != nil {
		return err
	}
	return os.Rename(partial, target)
}

// Sweep removes the images that were last used before cutoff, except for the
// digests in running, and returns those that it removed.
func (c *Cache) Sweep(cutoff time.Time, running []string) (removed []string, err error) {
	folders, err := fs.Glob(os.DirFS(c.config.Dir), imagesDir+"*/*")
	for _, folder := range folders {
		digest := filepath.Base(folder)
		if slices.Contains(running, digest) {
			c.use(digest)
			continue
		}
		trash, retireErr := c.retire(folder, cutoff)
		if err = errors.Join(err, retireErr); trash != "" {
			removed, err = append(removed, digest), errors.Join(err, os.RemoveAll(trash))
		}
	}
	// A name that this races with is only looked up again.
	names, _ := os.ReadDir(c.path(namesDir))
	for _, name := range names {
		record := c.path(namesDir, name.Name())
		if digest, _ := os.ReadFile(record); slices.Contains(removed, string(digest)) && !c.has(string(digest)) {
			err = errors.Join(err, os.Remove(record))
		}
	}
	return removed, err
}

func (c *Cache) has(digest string) bool {
	_, err := os.Stat(c.path(c.images, digest))
	return err == nil
}

// retire moves an unused image out of reach, so that no wake waits for its removal.
func (c *Cache) retire(folder string, cutoff time.Time) (trash string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	info, err := os.Stat(c.path(folder, settingsFile))
	if err == nil && info.ModTime().After(cutoff) || c.locks[filepath.Base(folder)] != nil {
		return "", nil
	} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	trash = c.path(partialDir, rand.Text())
	if err := errors.Join(os.MkdirAll(filepath.Dir(trash), 0o700), os.Rename(c.path(folder), trash)); err != nil {
		return "", err
	}
	return trash, nil
}
