//go:build linux

package image

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/static"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/postern-ssh/postern/internal/fault"
)

const dev = "registry.example.com/team/dev:1"

// world is a cache whose every connection ends at one server on loopback.
type world struct {
	*Cache
	t       *testing.T
	pushTo  string
	backend http.Handler

	mu       sync.Mutex
	handler  http.HandlerFunc // in place of backend, if set
	dials    []string
	requests []string
}

func newWorld(t *testing.T) *world {
	docker := t.TempDir()
	t.Setenv("DOCKER_CONFIG", docker)
	check(t, os.WriteFile(docker+"/config.json", []byte(`{"auths": {"own.example.com": {"username": "operator", "password": "hunter2"}}}`), 0o600))
	quiet := log.New(io.Discard, "", 0)
	w := &world{t: t, backend: registry.New(registry.Logger(quiet))}
	push := httptest.NewServer(w.backend)
	t.Cleanup(push.Close)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		w.mu.Lock()
		handler := w.handler
		w.requests = append(w.requests, r.Host+r.URL.Path+" "+r.Header.Get("Authorization"))
		w.mu.Unlock()
		if handler == nil {
			handler = w.backend.ServeHTTP
		}
		handler(out, r)
	}))
	server.Config.ErrorLog = quiet
	server.StartTLS()
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	cache, err := Open(Config{Dir: t.TempDir(), Roots: roots, Dial: func(ctx context.Context, registry, address string) (net.Conn, error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.dials = append(w.dials, registry+" "+address)
		if strings.HasPrefix(address, "refused.") {
			return nil, fault.New(fault.Denied, "the gate says no")
		}
		return new(net.Dialer).DialContext(ctx, "tcp", server.Listener.Addr().String())
	}})
	check(t, err)
	w.Cache, w.pushTo, cache.limits = cache, push.Listener.Addr().String(), testLimits
	return w
}

// serve also forgets what has been seen so far.
func (w *world) serve(handler http.HandlerFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.handler, w.dials, w.requests = handler, nil, nil
}

func (w *world) seen() (dials, requests string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Join(w.dials, "\n"), strings.Join(w.requests, "\n")
}

func (w *world) image(architecture, marker string, env ...string) v1.Image {
	base, err := mutate.ConfigFile(empty.Image, &v1.ConfigFile{OS: "linux", Architecture: architecture, Config: v1.Config{Env: env}})
	check(w.t, err)
	image, err := mutate.AppendLayers(base, static.NewLayer(archive(w.t, "bin->/usr/bin", "755 bin/sh=", "755 bin/git=", "marker="+marker), types.OCIUncompressedLayer))
	check(w.t, err)
	return image
}

func (w *world) push(repository string, image remote.Taggable) {
	tag, err := name.NewTag(w.pushTo + "/" + repository)
	check(w.t, err)
	check(w.t, remote.Push(tag, image))
}

func silent(string) {}

func (w *world) want(get func(context.Context, string, func(string)) (Image, error), name, marker string) Image {
	w.t.Helper()
	image, err := get(w.t.Context(), name, silent)
	if got, _ := os.ReadFile(image.Root + "/marker"); err != nil || string(got) != marker {
		w.t.Errorf("%s: got %q (%v), want %q", name, got, err, marker)
	}
	return image
}

func (w *world) wantNothingKept() {
	w.t.Helper()
	if left, _ := filepath.Glob(w.path("*", "*")); len(left) > 0 {
		w.t.Errorf("left behind: %q", left)
	}
}

// isLayer reports whether r asks for image's only layer.
func isLayer(image v1.Image, r *http.Request) bool {
	manifest, _ := image.Manifest()
	return strings.HasSuffix(r.URL.Path, manifest.Layers[0].Digest.Hex)
}

func TestTagsMoveOnlyOnRefresh(t *testing.T) {
	w := newWorld(t)
	w.push("team/dev:1", w.image(runtime.GOARCH, "first", "A=1", "PATH=/bin", "A=2", "POSTERN_X=1", "broken"))
	first := w.want(w.Get, dev, "first")
	if first.Shell != "/bin/sh" || first.Path != "/bin" || !slices.Equal(first.Env, []string{"A=2", "LANG=C.UTF-8"}) {
		t.Errorf("got %+v", first)
	}
	w.push("team/dev:1", w.image(runtime.GOARCH, "second"))
	w.serve(nil)
	w.want(w.Get, dev, "first")
	if dials, _ := w.seen(); dials != "" {
		t.Errorf("a cached image dialled %s", dials)
	}
	w.want(w.Refresh, dev, "second")
	w.serve(nil)
	w.want(w.Get, dev, "second")
	w.want(w.Get, dev+"@sha256:"+first.Digest, "first")
	if _, requests := w.seen(); strings.Contains(requests, "/blobs/") {
		t.Errorf("a known digest was fetched again:\n%s", requests)
	}
}

func TestIndex(t *testing.T) {
	w := newWorld(t)
	child := func(architecture, variant, marker string) mutate.IndexAddendum {
		return mutate.IndexAddendum{Add: w.image(architecture, marker), Descriptor: v1.Descriptor{Platform: &v1.Platform{OS: "linux", Architecture: architecture, Variant: variant}}}
	}
	w.push("team/dev:1", mutate.AppendManifests(empty.Index, child("mips", "", "other"), child(runtime.GOARCH, "v4", "newer"), child(runtime.GOARCH, "", "ours")))
	w.want(w.Get, dev, "ours")
	w.push("team/dev:1", mutate.AppendManifests(empty.Index, child("mips", "", "other")))
	if _, err := w.Refresh(t.Context(), dev, silent); !strings.Contains(fault.Message(err), "made for linux/mips") {
		t.Errorf("got %v", err)
	}
	w.want(w.Get, dev, "ours")
}

func TestInterruptedPull(t *testing.T) {
	w := newWorld(t)
	image := w.image(runtime.GOARCH, "whole")
	w.push("team/dev:1", image)
	stalled := make(chan struct{})
	w.serve(func(out http.ResponseWriter, r *http.Request) {
		if !isLayer(image, r) {
			w.backend.ServeHTTP(out, r)
			return
		}
		_, _ = out.Write(archive(t, "half=1")[:1024])
		_ = http.NewResponseController(out).Flush()
		close(stalled)
		<-r.Context().Done()
	})
	ctx, cancel := context.WithCancel(t.Context())
	var all, waiting sync.WaitGroup
	all.Go(func() {
		if _, err := w.Get(ctx, dev, silent); !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	})
	<-stalled
	w.serve(nil)
	// Those who waited for it do not share its fate, and pull once between them.
	for range 4 {
		waiting.Add(1)
		all.Go(func() {
			w.want(func(ctx context.Context, name string, _ func(string)) (Image, error) {
				spoke := sync.OnceFunc(waiting.Done)
				return w.Get(ctx, name, func(string) { spoke() })
			}, dev, "whole")
		})
	}
	waiting.Wait()
	cancel()
	all.Wait()
	partial, _ := os.ReadDir(w.path(partialDir))
	if _, requests := w.seen(); strings.Count(requests, "/manifests/") != 1 || len(partial) > 0 {
		t.Errorf("left %v behind, and asked for:\n%s", partial, requests)
	}

	check(t, os.MkdirAll(w.path(partialDir, "of-a-killed-gateway"), 0o700))
	_, err := Open(w.config)
	if partial, _ := os.ReadDir(w.path(partialDir)); err != nil || len(partial) > 0 {
		t.Errorf("Open left %v (%v)", partial, err)
	}
}

func TestBadRegistries(t *testing.T) {
	w := newWorld(t)
	image := w.image(runtime.GOARCH, "right")
	w.push("team/dev:1", image)
	redirect := func(to string) http.HandlerFunc {
		return http.RedirectHandler(to+"?signature=hunter2", http.StatusFound).ServeHTTP
	}
	send := func(body []byte) http.HandlerFunc {
		return func(out http.ResponseWriter, _ *http.Request) { _, _ = out.Write(body) }
	}
	refuse := func(status int) http.HandlerFunc {
		return func(out http.ResponseWriter, _ *http.Request) { http.Error(out, "hunter2", status) }
	}
	for _, c := range []struct {
		layer  bool // else the manifest
		answer http.HandlerFunc
		want   string
	}{
		{false, refuse(http.StatusNotFound), "has no such image"},
		{false, refuse(http.StatusForbidden), "refused the login"},
		{false, send([]byte("<html>hunter2")), "not a container image"},
		{false, send(make([]byte, maxDocument+1)), "larger than 4 MiB"},
		{false, redirect("/v2/team/dev/manifests/1"), "redirects more than 10 times"},
		{true, send(archive(t, "bin->/usr/bin", "755 bin/sh=", "755 bin/git=", "marker=wrong")), "does not match its digest"},
		{true, send(archive(t, "../x=1")[:700]), "an answer that cannot be used"},
		{true, redirect("http://cdn.example.com/"), "serves HTTPS"},
		{true, redirect("http://localhost/"), "serves HTTPS"},
		{true, redirect("https://cdn.example.test/"), "does not trust the certificate"},
		{true, redirect("https://10.0.0.1/"), "give a host name"},
		{true, redirect("https://refused.example.com/"), "the gate says no"},
	} {
		w.serve(func(out http.ResponseWriter, r *http.Request) {
			if c.layer && isLayer(image, r) || !c.layer && strings.Contains(r.URL.Path, "/manifests/") {
				c.answer(out, r)
			} else {
				w.backend.ServeHTTP(out, r)
			}
		})
		_, err := w.Get(t.Context(), dev, silent)
		if dials, _ := w.seen(); !strings.Contains(fault.Message(err), c.want) || strings.Contains(fmt.Sprint(err), "hunter2") || strings.Contains(dials, ":80") {
			t.Errorf("got %v, want %q; dialled:\n%s", err, c.want, dials)
		}
		w.wantNothingKept()
	}
}

func TestCredentialsAndDials(t *testing.T) {
	w := newWorld(t)
	image := w.image(runtime.GOARCH, "private")
	w.push("team/dev:1", image)
	handler := func(out http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case r.Host == "tokens.example.com" && password == "hunter2":
			_, _ = io.WriteString(out, `{"token": "granted"}`)
		case r.Host != "cdn.example.com" && r.Header.Get("Authorization") != "Bearer granted":
			out.Header().Set("WWW-Authenticate", `Bearer realm="https://tokens.example.com/",service="own.example.com"`)
			out.WriteHeader(http.StatusUnauthorized)
		case r.Host != "cdn.example.com" && isLayer(image, r):
			http.Redirect(out, r, "https://cdn.example.com"+r.URL.Path, http.StatusFound)
		default:
			w.backend.ServeHTTP(out, r)
		}
	}
	w.serve(handler)
	w.want(w.Get, "own.example.com/team/dev:1", "private")
	dials, requests := w.seen()
	for _, to := range []string{"own", "tokens", "cdn"} {
		if !strings.Contains(dials, "own.example.com:443 "+to+".example.com:443") {
			t.Errorf("%s is missing from the dials:\n%s", to, dials)
		}
	}
	for line := range strings.Lines(requests) {
		if strings.HasPrefix(line, "cdn.") && len(strings.Fields(line)) > 1 {
			t.Errorf("credentials followed a redirect: %s", line)
		}
	}
	// Another registry gets none, though it poses as the operator's.
	w.serve(handler)
	_, err := w.Get(t.Context(), dev, silent)
	if _, requests := w.seen(); fault.KindOf(err) != fault.Denied || strings.Contains(requests, "Basic") {
		t.Errorf("got %v after:\n%s", err, requests)
	}
}

func TestForeignLayer(t *testing.T) {
	w := newWorld(t)
	content := archive(t, "marker=foreign")
	image, err := mutate.Append(w.image(runtime.GOARCH, "base"), mutate.Addendum{
		Layer: static.NewLayer(content, types.DockerForeignLayer), URLs: []string{"https://far.example.com/layer"},
	})
	check(t, err)
	w.push("team/dev:1", image)
	w.serve(func(out http.ResponseWriter, r *http.Request) {
		if r.Host == "far.example.com" {
			_, _ = out.Write(content)
		} else {
			w.backend.ServeHTTP(out, r)
		}
	})
	w.want(w.Get, dev, "foreign")
	if dials, _ := w.seen(); !strings.Contains(dials, "\n far.example.com:443") {
		t.Errorf("dialled:\n%s", dials)
	}
}

func TestNames(t *testing.T) {
	for image, want := range map[string]string{
		"localhost/team/dev":                  "localhost:443/team/dev:latest",
		"registry.example.com:5000/team/dev":  "registry.example.com:5000/team/dev:latest",
		"me:hunter2@registry.example.com/dev": "",
		"registry.example.com/../dev":         "",
	} {
		if got, err := parseName(image); (err != nil) != (want == "") || err == nil && got.Name() != want || strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%s: got %v (%v)", image, got, err)
		}
	}
}

func TestSweep(t *testing.T) {
	w := newWorld(t)
	images, longAgo := map[string]Image{}, time.Now().Add(-time.Hour)
	for _, marker := range []string{"unused", "running", "woken"} {
		w.push(marker, w.image(runtime.GOARCH, marker))
		images[marker] = w.want(w.Get, "registry.example.com/"+marker, marker)
		check(t, os.Chtimes(w.path(imagesDir, images[marker].Digest, settingsFile), longAgo, longAgo))
	}
	w.want(w.Get, "registry.example.com/woken", "woken")
	removed, err := w.Sweep(longAgo.Add(time.Minute), []string{images["running"].Digest})
	left, _ := filepath.Glob(w.path("*", "*"))
	if err != nil || !slices.Equal(removed, []string{images["unused"].Digest}) || len(left) != 4 {
		t.Errorf("removed %q (%v), and left %q", removed, err, left)
	}
	w.want(w.Get, "registry.example.com/unused", "unused")
}
